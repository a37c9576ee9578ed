id: afdm_file_sink
label: AFDM File Sink
category: '[AFDM]/Packets'
flags: [python]

parameters:
-   id: path
    label: File
    dtype: file_save
    default: ''

inputs:
-   id: pdus
    domain: message

outputs:
-   id: report
    domain: message
    optional: true

asserts:
- ${ len(path) > 0 }

templates:
    imports: import gr_afdm
    make: gr_afdm.file_sink(${path})

documentation: |-
    Writes the first whole file that arrives from an AFDM File Source or the command afdm tx, once its hash is checked. Until then an old file stays as it is. If the stream ends with no file, the flowgraph ends with an error that says what is missing.

    pdus: from an AFDM Receiver or an AFDM Packet Decoder.
    report (optional): the file's length and SHA-256, once it is written.

file_format: 1
