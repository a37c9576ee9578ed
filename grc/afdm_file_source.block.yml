id: afdm_file_source
label: AFDM File Source
category: '[AFDM]/Packets'
flags: [python]

parameters:
-   id: path
    label: File
    dtype: file_open
    default: ''
-   id: packet_size
    label: Packet Size (bytes)
    dtype: int
    default: '500'
-   id: redundancy
    label: Redundancy
    dtype: real
    default: '0.3'

outputs:
-   id: pdus
    domain: message

asserts:
- ${ len(path) > 0 }
- ${ 22 < packet_size <= 16384 }
- ${ 0 <= redundancy <= 10 }

templates:
    imports: import gr_afdm
    make: gr_afdm.file_source(${path}, ${packet_size}, ${redundancy})

documentation: |-
    Sends a whole file, with its hash and repair data, for an AFDM File Sink or the command afdm rx.

    pdus: connect it directly to an AFDM Transmitter or an AFDM Framer. That block then sets the pace, so a file of any size loses nothing in a queue. After the last packet the block ends, and so do those that it feeds.

    Redundancy: repair packets, as a share of the file's own. With 0.3, the file arrives when about a fifth of the packets are lost.

file_format: 1
