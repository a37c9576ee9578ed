id: afdm_framer
label: AFDM Framer
category: '[AFDM]/Packets/Parts'
flags: [python]

parameters:
-   id: waveform
    label: Waveform
    dtype: raw
    default: gr_afdm.Waveform.preset('sdr')
    hide: part
-   id: mcs
    label: Modulation and Coding
    dtype: raw
    default: "'ldpc-qpsk-1/2'"
    options: ["'bpsk-1/2'", "'qpsk-1/2'", "'qpsk-3/4'", "'16qam-1/2'", "'16qam-3/4'", "'64qam-2/3'", "'64qam-3/4'",
        "'ldpc-bpsk-1/4'", "'ldpc-bpsk-1/2'", "'ldpc-qpsk-1/2'", "'ldpc-qpsk-3/4'",
        "'ldpc-16qam-1/2'", "'ldpc-16qam-3/4'", "'ldpc-64qam-2/3'", "'ldpc-64qam-5/6'"]
    option_labels: [BPSK 1/2, QPSK 1/2, QPSK 3/4, 16-QAM 1/2, 16-QAM 3/4, 64-QAM 2/3, 64-QAM 3/4,
        LDPC BPSK 1/4, LDPC BPSK 1/2, LDPC QPSK 1/2, LDPC QPSK 3/4,
        LDPC 16-QAM 1/2, LDPC 16-QAM 3/4, LDPC 64-QAM 2/3, LDPC 64-QAM 5/6]

inputs:
-   id: pdus
    domain: message
    optional: true

outputs:
-   label: data
    domain: stream
    dtype: complex
    vlen: ${ waveform.data_length }

asserts:
- ${ isinstance(waveform, gr_afdm.Waveform) }
- ${ mcs in gr_afdm.link.schemes.SCHEMES }

templates:
    imports: |-
        import gr_afdm
        import gr_afdm.link.schemes
    make: gr_afdm.framer(${waveform}, ${mcs})
    callbacks:
    - set_mcs(${mcs})

documentation: |-
    Turns each PDU into a burst of data symbols: it numbers the packet, and adds the header, the CRC and the coding.

    pdus: standard PDUs of 1 to 16384 bytes. Any other message is counted, logged and skipped.
    data: vectors for the pilot inserter. The tag afdm_burst marks the first of each burst.

    Modulation and Coding: pick one, or type a variable's name to change it while running. The receiver reads it from each header.

    Waveform: the ID of an AFDM Waveform block. Give every AFDM block of a link the same one.

file_format: 1
