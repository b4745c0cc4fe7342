# Set the image, the broker, the bucket and the channels. Then make the secret, and apply:
#   kubectl create secret generic vqstream --from-env-file secrets.env
#   kubectl apply --filename deploy/kubernetes
# secrets.env holds KAFKA_PASSWORD, and AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY unless the pods have a role.
apiVersion: v1
kind: ConfigMap
metadata:
  name: vqstream
data:
  chain.toml: |
    [kafka]
    bootstrap = "kafka.example.com:9093"
    partitions = 6

    [kafka.tls]

    [kafka.sasl]
    mechanism = "SCRAM-SHA-512"
    username = "vqstream-worker"
    password = { env = "KAFKA_PASSWORD" }

    [results]
    path = "s3://your-bucket/vqstream"

    [worker]
    listen = "0.0.0.0:9470"

    [channels.news]
    nodes = ["playout", "encoder", "transmitter"]
    models = ["j240"]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: vqstream-worker
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: vqstream-worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: vqstream-worker}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9470"
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 90  # each of the three roles may take 25 s to commit
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: vqstream:0.1.0
          args: [worker, --config, /etc/vqstream/chain.toml]
          envFrom:
            - secretRef: {name: vqstream}
          ports:
            - {name: metrics, containerPort: 9470}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/vqstream, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: vqstream}
        - name: scratch
          emptyDir: {}
