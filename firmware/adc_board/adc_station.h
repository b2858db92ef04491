/* The board protocol of adc-station, in portable C99 with no allocation and no stdio.
 *
 * Describe the board in an adc_station_board, call adc_station_init once, and give every byte
 * that arrives to adc_station_receive. Call these from the main loop, not from an interrupt.
 *
 * SPDX-License-Identifier: MIT
 */
#ifndef ADC_STATION_H
#define ADC_STATION_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The longest command, without its line ending. */
#define ADC_STATION_LINE_BYTES 63
/* The most that one call of `write` is given. This fills a full-speed USB packet. */
#define ADC_STATION_WRITE_BYTES 64

typedef struct adc_station adc_station;

typedef struct {
    const char *identity; /* "maker,model,serial number,version", with no quotes in it */
    uint16_t channels;
    uint8_t bits; /* at most 31 */
    bool is_signed;
    uint32_t sample_rate_hz; /* of each channel */
    uint32_t max_points;     /* the most samples a channel in one capture */

    /* Send these bytes to the station. Return once all of them are sent or copied. */
    void (*write)(const uint8_t *bytes, size_t count);

    /* Take `points` new samples of every channel, evenly spaced, and give each code to
     * adc_station_send_code: every channel's first, then every channel's second, and so on.
     * Send them as they come or afterwards. Return false if a sample was lost or late. */
    bool (*capture)(adc_station *station, uint32_t points);

    /* Optional. Act on a line that is no command of the protocol, and answer it with
     * adc_station_reply or adc_station_refuse. Return false if it is unknown here too. */
    bool (*command)(adc_station *station, const char *line);

    /* Optional. The rate's fraction of a hertz, in thousandths: 125 for 48828.125 Hz. */
    uint16_t sample_rate_thousandths;
} adc_station_board;

/* The state of one link. Only adc_station.c uses its members. */
struct adc_station {
    const adc_station_board *board;
    const char *error; /* the oldest one not yet read, or NULL */
    uint32_t points, codes_due, crc;
    size_t line_length, output_length;
    bool is_line_spoilt, has_extra_codes;
    char line[ADC_STATION_LINE_BYTES + 1];
    uint8_t output[ADC_STATION_WRITE_BYTES];
};

/* `board` is not copied, so it must outlive `station`. */
void adc_station_init(adc_station *station, const adc_station_board *board);

/* Take one byte from the station. One that ends a command returns when that is answered. */
void adc_station_receive(adc_station *station, uint8_t byte);

/* For `capture`: send one code, right-justified, and negative if the converter's is. */
void adc_station_send_code(adc_station *station, int32_t code);

/* For `command`: send one line of text. The line ending is added. */
void adc_station_reply(adc_station *station, const char *text);

/* For `command`: queue an error, such as "-222,\"Data out of range\"". It is not copied. */
void adc_station_refuse(adc_station *station, const char *error);

#ifdef __cplusplus
}
#endif

#endif
