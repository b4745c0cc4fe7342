"""A Faust app of your own, which is a vqstream worker too: python host_app.py worker --without-web"""

import faust

from vqstream.streams import add_agents, load_config

config = load_config("chain.toml")
app = faust.App(f"{config.kafka.topic_prefix}.host", broker=f"kafka://{config.kafka.bootstrap}")


@app.agent(app.topic(f"{config.kafka.topic_prefix}.schedule", value_serializer="raw"))
async def announce(titles):
    async for title in titles:
        app.log.warning("now on air: %s", title.decode())


add_agents(app, config)

if __name__ == "__main__":
    app.main()
