from benchmarks import firmware_heap


def test_the_firmware_at_rest_with_tls_fits_an_original_esp32_s_first_heap(wasm_prefix):
    assert 40_000 < firmware_heap.heap_bytes(wasm_prefix)["Running, with TLS"] < firmware_heap.FIRST_HEAP_BYTES
