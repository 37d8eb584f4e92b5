# Build with: rattler-build build --recipe conda/recipe.yaml --channel conda-forge
context:
  version: "1.1.0"

package:
  name: gnuradio-dwchanest
  version: ${{ version }}

source:
  path: ..

build:
  number: 0
  skip: win
  script:
    # conda-forge has no sigmf, so it goes in the folder that `import dwchanest` searches last.
    - PIP_NO_INDEX=0 $PYTHON -m pip install --no-deps --target "$SP_DIR/dwchanest/_private" sigmf==1.14.0
    - $PYTHON -m pip install --no-deps --no-build-isolation .
  python:
    entry_points:
      - dwchanest = dwchanest.cli.main:main

requirements:
  build:
    - ${{ compiler('cxx') }}
    - cmake
    - make
  host:
    - eigen
    - pip
    - pybind11
    - python
    - scikit-build-core >=0.11
  # The kernels use no type of GNU Radio or NumPy, so neither is pinned.
  run:
    - defusedxml
    - gnuradio-core >=3.10
    - jsonschema
    - matplotlib-base >=3.5
    - numpy >=1.21
    - python
    - rich >=13
    - scipy >=1.8
    - threadpoolctl >=3.1
    - tomli
    - tomli-w >=1.0

tests:
  - script:
      - dwchanest doctor
      - dwchanest loopback --frames 2
    requirements:
      run:
        - gnuradio-grc

about:
  summary: Channel estimation for wideband mmWave MIMO links with beam squint, for GNU Radio
  license: GPL-3.0-or-later AND LGPL-3.0-or-later
  license_file: LICENSE
