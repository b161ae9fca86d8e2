import pytest
from amqtt.mqtt.publish import PublishPacket

from groundstation.mqtt.packet import publish_packet


@pytest.mark.parametrize("size", [0, 1, 116, 117, 118, 119, 120, 16_372, 16_374, 16_376, 2_097_152])
def test_a_publish_packet_is_as_amqtt_builds_it(size):
    for packet_id, qos, retain in ((None, 0, False), (None, 0, True), (1, 1, False), (65_535, 1, True)):
        theirs = PublishPacket.build("a/ü/mv", bytes(size), packet_id, False, qos, retain).to_bytes()
        assert publish_packet("a/ü/mv", bytes(size), packet_id, retain=retain) == theirs
