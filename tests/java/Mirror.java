import java.io.File;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.apache.avro.Schema;
import org.apache.avro.generic.GenericData;
import org.apache.avro.generic.GenericRecord;
import org.apache.avro.message.BinaryMessageDecoder;
import org.apache.avro.message.BinaryMessageEncoder;
import org.apache.avro.message.SchemaStore;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.apache.kafka.common.serialization.ByteArraySerializer;
import org.apache.kafka.common.serialization.StringSerializer;

/**
 * A client that shares nothing with vqstream but the .avsc files.
 *
 * <p>{@code Mirror BOOTSTRAP SCHEMA_FOLDER TOPIC [NODE]} prints each record of a topic as a line of JSON. Given a node,
 * it also publishes each FeatureBatch again as that node's.
 */
public class Mirror {
    public static void main(String[] arguments) throws Exception {
        Map<String, Object> options = Map.of("bootstrap.servers", arguments[0]);
        String topic = arguments[2];
        List<GenericRecord> records = read(options, decoder(new File(arguments[1])), topic);
        for (GenericRecord record : records) {
            System.out.printf("{\"%s\": %s}%n", record.getSchema().getName(), record);
        }
        if (arguments.length > 3) {
            publishAs(arguments[3], records, options, topic);
        }
    }

    /** Single-object encoding names the writer's schema by fingerprint, so the decoder is given them all. */
    static BinaryMessageDecoder<GenericRecord> decoder(File folder) throws IOException {
        var schemas = new SchemaStore.Cache();
        for (File file : folder.listFiles((parent, name) -> name.endsWith(".avsc"))) {
            schemas.addSchema(new Schema.Parser().parse(file));
        }
        return new BinaryMessageDecoder<>(GenericData.get(), null, schemas);
    }

    static List<GenericRecord> read(
            Map<String, Object> options, BinaryMessageDecoder<GenericRecord> decoder, String topic) throws IOException {
        var records = new ArrayList<GenericRecord>();
        try (var consumer = new KafkaConsumer<>(options, new ByteArrayDeserializer(), new ByteArrayDeserializer())) {
            var partitions = consumer.partitionsFor(topic).stream()
                    .map(info -> new TopicPartition(topic, info.partition()))
                    .toList();
            consumer.assign(partitions);
            consumer.seekToBeginning(partitions);
            var ends = consumer.endOffsets(partitions);
            while (partitions.stream().anyMatch(partition -> consumer.position(partition) < ends.get(partition))) {
                for (var entry : consumer.poll(Duration.ofMillis(100))) {
                    records.add(decoder.decode(entry.value()));
                }
            }
        }
        return records;
    }

    /** The key is the channel, and Java's default partitioner does the rest. */
    static void publishAs(String node, List<GenericRecord> records, Map<String, Object> options, String topic)
            throws Exception {
        try (var producer = new KafkaProducer<>(options, new StringSerializer(), new ByteArraySerializer())) {
            for (GenericRecord record : records) {
                if (record.getSchema().getName().equals("FeatureBatch")) {
                    record.put("node", node);
                    var value = new BinaryMessageEncoder<>(GenericData.get(), record.getSchema()).encode(record);
                    producer.send(new ProducerRecord<>(topic, record.get("channel").toString(), value.array())).get();
                }
            }
        }
    }
}
