"""A PUBLISH packet of MQTT 3.1.1 (section 3.3). A scan has dozens, and paho and amqtt are slow to build them."""

_PUBLISH = 0x30


def publish_packet(topic: str, data: bytes, packet_id: int | None = None, *, retain: bool = False) -> bytes:
    """At QoS 1 with a `packet_id`, and else at QoS 0."""
    name = topic.encode()
    body = len(name).to_bytes(2) + name + (b"" if packet_id is None else packet_id.to_bytes(2)) + data
    header, length = bytearray([_PUBLISH | (packet_id is not None) << 1 | retain]), len(body)
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes((*header, length)) + body
