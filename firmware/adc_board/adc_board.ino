// An Arduino as a board under test for adc-station. It samples its analog inputs when asked.
// fixtures/arduino.toml, which `station init --board mcu` writes, must agree with these constants.
//
// SPDX-License-Identifier: MIT

#include "adc_station.h"

#if defined(CONFIG_IDF_TARGET_ESP32)
const uint8_t INPUTS[] = {34, 35};  // GPIO numbers on ADC1, as many ESP32 boards have no A1
#elif defined(ARDUINO_ARCH_ESP32)
const uint8_t INPUTS[] = {3, 4};  // the same on an S2, S3, C3 or C6
#else
const uint8_t INPUTS[] = {A0, A1};
#endif

#if defined(ARDUINO_ARCH_SAMD) || defined(ARDUINO_ARCH_ESP32)
// A SAMD21's analogRead takes 0.7 ms, and an ESP32's scheduler can make a sample late.
const uint32_t SAMPLE_RATE_HZ = 400;
#else
const uint32_t SAMPLE_RATE_HZ = 2500;
#endif

const uint8_t BITS = 10;  // an AVR has no more. A SAMD21 or an ESP32 can have 12
const uint16_t MAX_POINTS = 256;  // two channels of these fill half of an Uno's RAM
const uint32_t BAUD = 115200;

// One converter takes the inputs in turn, evenly spaced.
const uint8_t CHANNELS = sizeof INPUTS;
const uint32_t CONVERSIONS_PER_S = SAMPLE_RATE_HZ * CHANNELS;

static uint16_t codes[size_t(MAX_POINTS) * CHANNELS];

#if defined(__AVR_ATmega328P__) || defined(__AVR_ATmega168__)

// On an Uno or a Nano, Timer 1 starts each conversion, so no interrupt can move a sample.
// That takes the timer from Servo, and from analogWrite on pins 9 and 10.
static_assert(F_CPU % CONVERSIONS_PER_S == 0 && F_CPU / CONVERSIONS_PER_S <= 65536,
              "Timer 1 cannot make this rate. Change SAMPLE_RATE_HZ");

static void selectInput(size_t conversion) {
  ADMUX = (ADMUX & 0xF0) | (INPUTS[conversion % CHANNELS] - A0);
}

static bool takeCodes(size_t count) {
  analogRead(INPUTS[0]);  // selects the reference, and gets the slow first conversion over
  TCCR1B = 0;
  TCCR1A = 0;
  TCNT1 = 0;
  OCR1A = OCR1B = F_CPU / CONVERSIONS_PER_S - 1;
  TIFR1 = bit(OCF1B);  // writing 1 clears a flag
  ADCSRB = bit(ADTS2) | bit(ADTS0);  // start when OCF1B rises
  ADCSRA |= bit(ADATE) | bit(ADIF);
  TCCR1B = bit(WGM12) | bit(CS10);

  bool onTime = true;
  for (size_t index = 0; index < count && onTime; index++) {
    loop_until_bit_is_set(TIFR1, OCF1B);
    TIFR1 = bit(OCF1B);
    // If the conversion is already over, the flag may have stood through the next tick.
    onTime = bit_is_clear(ADCSRA, ADIF);
    loop_until_bit_is_set(ADCSRA, ADIF);
    codes[index] = ADC;
    ADCSRA |= bit(ADIF);
    selectInput(index + 1);
    // If the next tick has come, it was missed, or converted the wrong input.
    onTime = onTime && bit_is_clear(TIFR1, OCF1B);
  }
  TCCR1B = 0;
  ADCSRA &= ~bit(ADATE);
  return onTime;
}

#else

// Any other board goes by micros(). Its jitter counts as the board's noise, so for the best
// figures let a timer start the converter, as above.
static_assert(1000000 % CONVERSIONS_PER_S == 0,
              "Conversions must be whole microseconds apart. Change SAMPLE_RATE_HZ");
const uint32_t INTERVAL_US = 1000000 / CONVERSIONS_PER_S;
const uint32_t MOST_LATE_US = INTERVAL_US / 8;

static bool takeCodes(size_t count) {
  analogRead(INPUTS[0]);  // gets the slow first conversion over
  uint32_t lastDueUs = micros();
  for (size_t index = 0; index < count; index++, lastDueUs += INTERVAL_US) {
    uint32_t waitedUs;
    do {
      waitedUs = micros() - lastDueUs;
    } while (waitedUs < INTERVAL_US);
    if (waitedUs > INTERVAL_US + MOST_LATE_US) {
      return false;
    }
    codes[index] = analogRead(INPUTS[index % CHANNELS]);
  }
  return true;
}

#endif

static bool capture(adc_station *station, uint32_t points) {
  const size_t count = points * CHANNELS;
  Serial.flush();  // keeps the port quiet while sampling
  if (!takeCodes(count)) {
    return false;
  }
  for (size_t index = 0; index < count; index++) {
    adc_station_send_code(station, codes[index]);
  }
  return true;
}

static void writeBytes(const uint8_t *bytes, size_t count) {
  Serial.write(bytes, count);
}

// The board's own commands, for a sequence's `command` steps. These two are examples.
static bool command(adc_station *station, const char *line) {
#ifdef LED_BUILTIN
  if (strcmp(line, "LED 0") == 0 || strcmp(line, "LED 1") == 0) {
    pinMode(LED_BUILTIN, OUTPUT);
    digitalWrite(LED_BUILTIN, line[4] == '1' ? HIGH : LOW);
    return true;
  }
#endif
  if (strcmp(line, "PIN2?") == 0) {
    adc_station_reply(station, digitalRead(2) == HIGH ? "1" : "0");
    return true;
  }
  return false;
}

static const adc_station_board board = {
  "Arduino,adc_board,0,1.0",
  CHANNELS,
  BITS,
  false,  // unsigned codes
  SAMPLE_RATE_HZ,
  MAX_POINTS,
  writeBytes,
  capture,
  command,
  0,  // the rate is in whole hertz
};
static adc_station protocol;

void setup() {
#if defined(ARDUINO_ARCH_SAMD) || defined(ARDUINO_ARCH_ESP32)
  analogReadResolution(BITS);
#endif
  Serial.begin(BAUD);
  adc_station_init(&protocol, &board);
}

void loop() {
  while (Serial.available() > 0) {
    adc_station_receive(&protocol, Serial.read());
  }
}
