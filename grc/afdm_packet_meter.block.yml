id: afdm_packet_meter
label: AFDM Packet Meter
category: '[AFDM]/Instruments'
flags: [python]

parameters:
-   id: waveform
    label: Waveform
    dtype: raw
    default: gr_afdm.Waveform.preset('sdr')
    hide: part

inputs:
-   id: bursts
    domain: message

outputs:
-   id: report
    domain: message
    optional: true

asserts:
- ${ isinstance(waveform, gr_afdm.Waveform) }

templates:
    imports: import gr_afdm
    make: gr_afdm.packet_meter(${waveform})

documentation: |-
    Counts the errors in the packets of an AFDM Test Packet Source or of afdm tx --test-packets, whether or not their CRC holds. Other packets are left out.

    bursts: from the port of that name on an AFDM Receiver or an AFDM Packet Decoder.
    report (optional): a dictionary of the totals, after each test packet: raw_ber, ber, per and evm_db, each with its 95% interval, and the counts.

    The method report() returns the same. Call it from a snippet or a function probe. Packets count as sent up to the last burst that was found.

    Waveform: the ID of an AFDM Waveform block. Give every AFDM block of a link the same one.

file_format: 1
