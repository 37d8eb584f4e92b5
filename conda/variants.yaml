# GNU Radio is not built for the newest Python at once. For another: --variant python=3.12
python: ["3.11"]
