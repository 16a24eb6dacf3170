name: Device report
description: A value is wrong or missing, a command does not work, or it all works on your hardware
body:
  - type: markdown
    attributes:
      value: >-
        The drivers are written from the vendors' manuals. A dump lets us run them against your device's own
        registers, and keep it as a test. Dumps of devices that work are welcome too.
  - type: input
    id: hardware
    attributes:
      label: Hardware
      description: The model of the gateway or controller, of the indoor unit, and of the RS-485 adapter.
    validations:
      required: true
  - type: textarea
    id: observed
    attributes:
      label: What the bridge shows, and what the wall controller shows
      description: Name the unit and the point. For a command, add the message that you sent and its result.
    validations:
      required: true
  - type: textarea
    id: dump
    attributes:
      label: Dump
      description: >-
        While the difference shows, download the dump from the bridge's web page, or stop the bridge and run
        `hvac2mqtt dump > dump.txt`. Drag the file in here, with a name that ends in `.txt`. It has your unit ids and
        the units' serial numbers, and no password or host name. If nothing answers, paste what `hvac2mqtt scan PORT`
        says instead.
    validations:
      required: true
  - type: textarea
    id: log
    attributes:
      label: Log
      description: The bridge's warnings from around that time.
      render: text
  - type: checkboxes
    id: fixture
    attributes:
      label: Tests
      options:
        - label: My dump may be added to the project's tests, under the project's licences.
