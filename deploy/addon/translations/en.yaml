configuration:
  port:
    name: Serial port
    description: The RS-485 adapter. The first start scans it for devices.
  gateway:
    name: Network gateway
    description: In place of a serial port, tcp://HOST:502 for Modbus TCP, or rtu+tcp://HOST:8899 for raw RTU.
  addresses:
    name: Addresses to scan
    description: Numbers and ranges, such as 1-4,9. The default is 1-32.
  scan:
    name: Scan again
    description: Scans at every start, until you switch it off. A config that you have edited is never replaced.
  temperature_unit:
    name: Temperature unit
    description: Choose F if Home Assistant shows °F, so that the cards get steps that work.
  mqtt_url:
    name: Another broker
    description: Only if you do not use the Mosquitto broker add-on. It reads mqtt://USER:PASSWORD@HOST:1883.
  log_level:
    name: Log level
    description: The default is info.
