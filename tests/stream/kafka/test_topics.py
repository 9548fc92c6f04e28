from aiokafka.partitioner import murmur2
from hypothesis import given
from hypothesis import strategies as st

from stream.kafka.topics import key_hashes


@given(st.lists(st.binary(max_size=40), max_size=20))
def test_hashing_many_keys_agrees_with_aiokafka(keys):
    assert key_hashes(keys).tolist() == [murmur2(key) & 0x7FFFFFFF for key in keys]
