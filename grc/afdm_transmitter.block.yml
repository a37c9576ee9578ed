id: afdm_transmitter
label: AFDM Transmitter
category: '[AFDM]/Packets'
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
-   id: sample_rate
    label: Sample Rate (Hz)
    dtype: real
    default: '2e6'
-   id: padding
    label: Padding (samples)
    dtype: int
    default: '0'
-   id: length_tag
    label: Length Tag Key
    dtype: string
    default: '""'
    hide: ${ 'none' if length_tag else 'part' }
-   id: kind
    label: Transform
    dtype: raw
    default: None
    options: [None, "'afdm'", "'ofdm'", "'otfs'", "'ocdm'", "'afdm,ofdm,otfs,ocdm'"]
    option_labels: [AFDM (format 1), AFDM, OFDM, OTFS, OCDM, All four in turn]
    hide: ${ 'none' if kind else 'part' }
-   id: papr
    label: PAPR (dB)
    dtype: raw
    default: None
    options: [None, "'auto'", "'off'"]
    option_labels: [Plain limiter, Automatic, No limiter]
    hide: ${ 'none' if papr else 'part' }

inputs:
-   id: pdus
    domain: message
    optional: true

outputs:
-   domain: stream
    dtype: complex

asserts:
- ${ isinstance(waveform, gr_afdm.Waveform) }
- ${ mcs in gr_afdm.link.schemes.SCHEMES }
- ${ sample_rate >= waveform.bandwidth }
- ${ 0 <= padding <= 2**22 }
- ${ papr in (None, 'auto', 'off') or 2 <= papr <= 20 }

templates:
    imports: |-
        import gr_afdm
        import gr_afdm.link.schemes
    make: gr_afdm.transmitter(${waveform}, ${mcs}, ${sample_rate}, ${padding}, ${length_tag}, kind=${kind}, papr=${papr})
    callbacks:
    - set_mcs(${mcs})
    - set_kind(${kind})
    - set_papr(${papr})

documentation: |-
    The whole packet transmitter: a framer, a pilot inserter, a modulator and a burst shaper.

    pdus: standard PDUs of 1 to 16384 bytes. Any other message is counted, logged and skipped.
    Out: one burst for each PDU, below full scale and tagged tx_sob and tx_eob. Nothing comes between bursts.

    Modulation and Coding: pick one, or type a variable's name to change it while running. The receiver reads it from each header.
    Sample Rate: any rate from the signal's bandwidth up, which is 1.25 MHz for the sdr preset.
    Padding: zeros after each burst. A HackRF needs 131072 to push a burst out of its buffer, and a simulation a few thousand between bursts.
    Length Tag Key: tag each burst with its length, in place of tx_sob and tx_eob. Give the USRP Sink the same key.
    Transform: AFDM or one of its rivals, in burst format 2. The receiver reads it from each header. Type several, such as 'afdm,ofdm', to send them in turn.
    PAPR: Automatic, or a ratio from 2 to 20 dB, lowers each burst's peaks and raises it to full scale, so the mean power rises by up to 6 dB.

    Waveform: the ID of an AFDM Waveform block. Give every AFDM block of a link the same one.

file_format: 1
