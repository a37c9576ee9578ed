id: afdm_error_meter
label: AFDM Error Meter
category: '[AFDM]/Instruments'
flags: [python]

parameters:
-   id: waveform
    label: Waveform
    dtype: raw
    default: gr_afdm.Waveform.preset('sdr')
    hide: part
-   id: modulation
    label: Modulation
    dtype: enum
    default: qpsk
    options: [bpsk, qpsk, 16qam, 64qam]
    option_labels: [BPSK, QPSK, 16-QAM, 64-QAM]
-   id: score_paths
    label: Channel NMSE
    dtype: enum
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: part
-   id: report_interval
    label: Report Every (symbols)
    dtype: int
    default: '10000'

inputs:
-   label: sent
    domain: stream
    dtype: complex
    vlen: ${ waveform.data_length }
-   label: received
    domain: stream
    dtype: complex
    vlen: ${ waveform.data_length }
-   label: true paths
    domain: stream
    dtype: float
    vlen: 512
    hide: ${ score_paths == 'False' }
-   label: est. paths
    domain: stream
    dtype: float
    vlen: 512
    hide: ${ score_paths == 'False' }

outputs:
-   id: report
    domain: message
    optional: true

asserts:
- ${ isinstance(waveform, gr_afdm.Waveform) }
- ${ report_interval >= 1 }

templates:
    imports: import gr_afdm
    make: gr_afdm.error_meter(${waveform}, '${modulation}', ${report_interval})

documentation: |-
    Scores a simulated link: its bit error rate, and the NMSE of its channel estimate.

    sent, received: the data symbols before the pilot inserter and after the equalizer.
    true paths, est. paths: from the channel model and from the estimator.
    report (optional): a dictionary of the totals so far: symbols, bits, bit_errors, ber and nmse_db.

    The method report() returns the same, and reset() starts the totals again. Call them from a snippet or a function probe.

    Waveform: the ID of an AFDM Waveform block. Give every AFDM block of a link the same one.

file_format: 1
