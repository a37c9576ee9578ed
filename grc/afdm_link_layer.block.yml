id: afdm_link_layer
label: AFDM Link Layer
category: '[AFDM]/Packets'
flags: [python]

parameters:
-   id: waveform
    label: Waveform
    dtype: raw
    default: gr_afdm.Waveform.preset('sdr')
    hide: part
-   id: sample_rate
    label: Sample Rate (Hz)
    dtype: real
    default: '2e6'
-   id: mcs
    label: Modulation and Coding
    dtype: raw
    default: "'auto'"
    options: ["'auto'", "'ldpc-bpsk-1/4'", "'ldpc-bpsk-1/2'", "'ldpc-qpsk-1/2'", "'ldpc-qpsk-3/4'",
        "'ldpc-16qam-1/2'", "'ldpc-16qam-3/4'", "'ldpc-64qam-2/3'", "'ldpc-64qam-5/6'"]
    option_labels: [Automatic, LDPC BPSK 1/4, LDPC BPSK 1/2, LDPC QPSK 1/2, LDPC QPSK 3/4,
        LDPC 16-QAM 1/2, LDPC 16-QAM 3/4, LDPC 64-QAM 2/3, LDPC 64-QAM 5/6]
-   id: papr
    label: PAPR (dB)
    dtype: raw
    default: None
    options: [None, "'auto'", "'off'"]
    option_labels: [Default, Automatic, No limiter]
    hide: part
-   id: half_duplex
    label: Duplex
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Full, Half]
-   id: link_number
    label: Link Number
    dtype: int
    default: '0'
-   id: padding
    label: Padding (samples)
    dtype: int
    default: '0'
    hide: part
-   id: length_tag
    label: Length Tag Key
    dtype: string
    default: '""'
    hide: ${ 'none' if length_tag else 'part' }

inputs:
-   domain: stream
    dtype: complex
-   id: pdus
    domain: message
    optional: true

outputs:
-   domain: stream
    dtype: complex
-   id: received
    domain: message
    optional: true
-   id: counters
    domain: message
    optional: true

asserts:
- ${ isinstance(waveform, gr_afdm.Waveform) }
- ${ sample_rate >= waveform.bandwidth }
- ${ 0 <= link_number <= 65535 }
- ${ 0 <= padding <= 2**22 }

templates:
    imports: import gr_afdm
    make: gr_afdm.link_layer(${waveform}, ${sample_rate}, ${mcs}, ${papr}, ${half_duplex}, ${link_number}, ${padding}, ${length_tag})

documentation: |-
    One end of a reliable two-way link: a transmitter, a receiver, and the link layer of afdm link. The other end is another such block, or afdm link. It keeps time by the computer's clock, so it needs no Throttle.

    In: the samples from the other end. Out: bursts, as from the AFDM Transmitter.
    pdus: payloads to send. They are repeated until the other end confirms them. Up to 8192 may wait; later ones are counted and dropped.
    received: the other end's payloads, once and in order.
    counters: the scheme, the round trip, the retries and the totals.

    Modulation and Coding: Automatic follows what the other end reports.
    PAPR: as for the AFDM Transmitter. The default is Automatic with an automatic scheme, and otherwise the plain limiter.
    Duplex: Half takes turns, for two ends on one frequency. Set it at both.
    Link Number: the same at both ends, and different for another link in range.
    Padding, Length Tag Key: as for the AFDM Transmitter.

    Waveform: the ID of an AFDM Waveform block. Give every AFDM block of a link the same one.

file_format: 1
