# GNU Radio, a compiler and all else that this module needs from conda-forge. None of it needs root.
name: dwchanest
channels: [conda-forge, nodefaults]
dependencies:
  - cmake
  - cxx-compiler
  - eigen
  - gnuradio-core >=3.10
  - gnuradio-grc
  - gnuradio-qtgui
  - gnuradio-soapy
  - gnuradio-uhd
  - gnuradio-zeromq
  - make
  - matplotlib-base
  - pip
  - pyqtgraph
  - python >=3.10
  - pyzmq
  - scipy
