// The myoexo bridge, for an Arduino Uno or Nano (ATmega328P at 16 MHz): choose the board and upload.
//
//   A0 to A5   sensors
//   D2         stop button, normally closed, to GND
//   D7         motor-power line, high for on; it needs 10 kOhm to GND
//
// The program is bridge.c. It has its own main(), so nothing of the Arduino core is linked in.
