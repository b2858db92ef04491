/* adc_station.c as a program. Its serial port is standard input and output, and its converter is
 * a socket, which answers a count of points with a `record` and that many codes. */
#define _POSIX_C_SOURCE 200809L
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "adc_station.h"

static FILE *converter;

static void write_bytes(const uint8_t *bytes, size_t count)
{
    if (count == 0 || count > ADC_STATION_WRITE_BYTES || write(1, bytes, count) != (ssize_t)count) {
        exit(2);
    }
}

static bool capture(adc_station *station, uint32_t points)
{
    struct { int32_t codes, stall_at_us, stall_us; } record;
    int32_t code;
    if (write(fileno(converter), &points, 4) != 4 || !fread(&record, sizeof record, 1, converter)) {
        exit(2);
    }
    while (record.codes-- > 0 && fread(&code, sizeof code, 1, converter)) {
        adc_station_send_code(station, code);
    }
    return record.stall_us == 0;
}

static bool command(adc_station *station, const char *line)
{
    if (strncmp(line, "SAY? ", 5) == 0) {
        adc_station_reply(station, line + 5);
    } else if (strcmp(line, "CAL") == 0) {
        adc_station_refuse(station, "-240,\"No EEPROM\"");
    } else {
        return false;
    }
    return true;
}

/* The socket, channels, bits, whether signed, the rate in hertz and thousandths, most points. */
int main(int count, char **words)
{
    if (count != 8) {
        return 2;
    }
    const adc_station_board board = {
        .identity = "Acme,Host,0,1.0",
        .channels = (uint16_t)atol(words[2]),
        .bits = (uint8_t)atol(words[3]),
        .is_signed = atol(words[4]) != 0,
        .sample_rate_hz = (uint32_t)atol(words[5]),
        .sample_rate_thousandths = (uint16_t)atol(words[6]),
        .max_points = (uint32_t)atoll(words[7]),
        .write = write_bytes,
        .capture = capture,
        .command = command,
    };
    adc_station station;
    converter = fdopen(atoi(words[1]), "r");
    memset(&station, 0xA5, sizeof station);
    adc_station_init(&station, &board);
    for (int byte; (byte = getchar()) != EOF;) {
        adc_station_receive(&station, (uint8_t)byte);
    }
    return 0;
}
