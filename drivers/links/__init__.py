"""Serial ports, CAN, USB, I2C and SPI, made never to wait."""
