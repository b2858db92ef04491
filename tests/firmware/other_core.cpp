// Stands in for the Arduino core of a SAMD21 or an ESP32, with only what sets them apart from an
// AVR. It runs the sketch on standard input and output, with every input at full scale.

#include <stdint.h>
#include <stdio.h>
#include <string.h>

#ifdef ARDUINO_ARCH_ESP32
static int width = 12, readUs = 90;
#else
static int width = 10, readUs = 700;
const uint8_t A0 = 14, A1 = 15;
#endif

const int HIGH = 1;
static uint32_t nowUs;

uint32_t micros() { return ++nowUs; }
int digitalRead(int) { return 0; }
void analogReadResolution(int bits) { width = bits; }

int analogRead(int) {
  nowUs += readUs;
  return (1 << width) - 1;
}

struct {
  void begin(uint32_t) {}
  void flush() {}
  int available() { return ungetc(getchar(), stdin) != EOF; }
  int read() { return getchar(); }
  void write(const uint8_t *bytes, size_t count) { fwrite(bytes, 1, count, stdout); }
} Serial;

#include "adc_board.ino"

int main() {
  setup();
  loop();
}
