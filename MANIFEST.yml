title: gr-afdm
brief: AFDM, a chirp modem for channels with delay and Doppler
tags: [sdr, afdm, modem, channel estimation]
author: [The gr-afdm contributors]
copyright_owner: [The gr-afdm contributors]
license: GPL-3.0-or-later
gr_supported_version: v3.10
description: |-
  Affine frequency division multiplexing for GNU Radio: blocks, a Python library and the afdm
  command. It has matched-filter channel estimators, a packet radio, and tools that measure a link.
