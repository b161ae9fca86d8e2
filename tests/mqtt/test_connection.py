import asyncio

from groundstation.mqtt.client import paho_client, remote_broker


async def moments_at_which_a_cancelled_sender_goes_on(url):
    async with remote_broker(url, None, None, None).connect("pad", "status") as connection:

        async def send():
            await connection.publish("a", "1", 1, False)
            await asyncio.Event().wait()

        went_on = []
        for turns in range(6):
            sender = asyncio.create_task(send())
            await asyncio.sleep(0)
            while paho_client(connection.client)._out_messages:  # until the broker's answer
                await asyncio.sleep(0)
            for _ in range(turns):
                await asyncio.sleep(0)
            sender.cancel()
            for _ in range(20):
                await asyncio.sleep(0)
            if sender.cancel():
                went_on.append(turns)
    return went_on


async def test_a_sender_ends_at_whichever_moment_it_is_cancelled(rig):
    """One that went on would keep the publisher from ever connecting again."""
    url = (await rig.any_broker()).url

    def on_the_stations_kind_of_loop():  # aiomqtt cannot use Windows' default one
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            return runner.run(moments_at_which_a_cancelled_sender_goes_on(url))

    assert await asyncio.to_thread(on_the_stations_kind_of_loop) == []
