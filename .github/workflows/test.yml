name: test
on: [push, pull_request]
permissions:
  contents: read
jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - run: sudo make run-scenario
      - run: sudo make test CI=true
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: results
          path: results/
