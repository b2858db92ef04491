/* The board protocol of adc-station. adc_station.h says how to use it.
 *
 * Nothing here depends on the width of int or on byte order.
 *
 * SPDX-License-Identifier: MIT
 */
#include "adc_station.h"

#define USUAL_POINTS 1024u
#define CRC_BYTES 4u
/* A block's header has room for nine digits. */
#define LONGEST_BLOCK_BYTES UINT32_C(999999999)

/* Sending */

static void flush(adc_station *station)
{
    if (station->output_length > 0) {
        station->board->write(station->output, station->output_length);
        station->output_length = 0;
    }
}

static void put_byte(adc_station *station, uint8_t byte)
{
    station->output[station->output_length++] = byte;
    if (station->output_length == sizeof station->output) {
        flush(station);
    }
}

static uint8_t count_digits(uint32_t number)
{
    uint8_t digits = 1;
    while ((number /= 10) > 0) {
        digits++;
    }
    return digits;
}

/* Send the last `count` decimal digits of a number. */
static void put_digits(adc_station *station, uint32_t number, uint8_t count)
{
    uint32_t weight = 1;
    while (--count > 0) {
        weight *= 10;
    }
    for (; weight > 0; weight /= 10) {
        put_byte(station, (uint8_t)('0' + number / weight % 10));
    }
}

static void end_line(adc_station *station)
{
    put_byte(station, '\n');
    flush(station);
}

static void reply_number(adc_station *station, uint32_t whole, uint16_t thousandths)
{
    put_digits(station, whole, count_digits(whole));
    if (thousandths > 0) {
        put_byte(station, '.');
        put_digits(station, thousandths, 3);
    }
    end_line(station);
}

void adc_station_reply(adc_station *station, const char *text)
{
    for (; *text != '\0'; text++) {
        put_byte(station, (uint8_t)*text);
    }
    end_line(station);
}

void adc_station_refuse(adc_station *station, const char *error)
{
    if (station->error == NULL) {
        station->error = error;
    }
}

/* A capture */

static uint8_t word_bytes(const adc_station_board *board)
{
    return board->bits <= 16 ? 2 : 4;
}

static uint32_t most_points(const adc_station_board *board)
{
    uint32_t point_bytes = (uint32_t)board->channels * word_bytes(board);
    uint32_t fitting = point_bytes > 0 ? (LONGEST_BLOCK_BYTES - CRC_BYTES) / point_bytes : 0;
    return board->max_points < fitting ? board->max_points : fitting;
}

/* zlib's CRC-32. It has no table, which an AVR would keep in RAM. */
static uint32_t update_crc(uint32_t crc, uint8_t byte)
{
    crc ^= byte;
    for (uint8_t bit = 0; bit < 8; bit++) {
        crc = (crc & 1) != 0 ? (crc >> 1) ^ UINT32_C(0xEDB88320) : crc >> 1;
    }
    return crc;
}

void adc_station_send_code(adc_station *station, int32_t code)
{
    /* The conversion gives two's complement on any processor. */
    uint32_t word = (uint32_t)code;
    if (station->codes_due == 0) {
        station->has_extra_codes = true;
        return;
    }
    station->codes_due--;
    for (uint8_t left = word_bytes(station->board); left > 0; left--, word >>= 8) {
        station->crc = update_crc(station->crc, (uint8_t)word);
        put_byte(station, (uint8_t)word);
    }
}

static void send_block(adc_station *station)
{
    const adc_station_board *board = station->board;
    uint32_t codes = station->points * board->channels;
    uint32_t length = codes * word_bytes(board) + CRC_BYTES;

    put_byte(station, '#');
    put_digits(station, count_digits(length), 1);
    put_digits(station, length, count_digits(length));
    flush(station);

    station->codes_due = codes;
    station->has_extra_codes = false;
    station->crc = UINT32_MAX;
    if (!board->capture(station, station->points)) {
        adc_station_refuse(station, "-230,\"Sample lost\"");
    } else if (station->codes_due > 0 || station->has_extra_codes) {
        adc_station_refuse(station, "-230,\"Wrong count of codes\"");
    }
    /* The block keeps its length, so that the station stays in step and reads the error. */
    while (station->codes_due > 0) {
        adc_station_send_code(station, 0);
    }
    for (uint8_t shift = 0; shift < 8 * CRC_BYTES; shift = (uint8_t)(shift + 8)) {
        put_byte(station, (uint8_t)(~station->crc >> shift));
    }
    end_line(station);
}

/* Commands */

static bool is_lower(char letter)
{
    return letter >= 'a' && letter <= 'z';
}

static bool is_same_letter(char one, char other)
{
    return (is_lower(one) ? one - 'a' + 'A' : one) == (is_lower(other) ? other - 'a' + 'A' : other);
}

/* Return what follows `pattern` in `text`, or NULL if `text` is NULL or starts otherwise.
 * As in SCPI, case is free, and each run of the pattern's lower case may be left out. */
static const char *after(const char *text, const char *pattern)
{
    while (text != NULL && *pattern != '\0') {
        if (is_lower(*pattern) && !is_same_letter(*text, *pattern)) {
            while (is_lower(*pattern)) {
                pattern++;
            }
            continue;
        }
        do {
            if (!is_same_letter(*text++, *pattern++)) {
                return NULL;
            }
        } while (is_lower(pattern[-1]) && is_lower(*pattern));
    }
    return text;
}

static bool matches(const char *text, const char *pattern)
{
    text = after(text, pattern);
    return text != NULL && *text == '\0';
}

static void set_points(adc_station *station, const char *text)
{
    uint32_t points = 0, most = most_points(station->board);
    while (*text == ' ') {
        text++;
    }
    /* Stopping at a tenth of the most keeps any number of digits from overflowing. */
    for (; *text >= '0' && *text <= '9' && points <= most / 10; text++) {
        points = 10 * points + (uint32_t)(*text - '0');
    }
    if (*text == '\0' && points >= 1 && points <= most) {
        station->points = points;
    } else {
        adc_station_refuse(station, "-222,\"Data out of range\"");
    }
}

/* Return whether the line is a known command. */
static bool execute(adc_station *station, const char *line)
{
    const adc_station_board *board = station->board;
    const char *acquire = after(line, "ACQuire:");
    const char *points = after(acquire, "POINts");

    if (matches(line, "*IDN?")) {
        adc_station_reply(station, board->identity);
    } else if (matches(line, "*CLS")) {
        station->error = NULL;
    } else if (matches(line, "SYSTem:ERRor?")) {
        adc_station_reply(station, station->error != NULL ? station->error : "0,\"No error\"");
        station->error = NULL;
    } else if (matches(acquire, "CHANnels?")) {
        reply_number(station, board->channels, 0);
    } else if (matches(acquire, "BITS?")) {
        reply_number(station, board->bits, 0);
    } else if (matches(acquire, "CODing?")) {
        adc_station_reply(station, board->is_signed ? "SIGNED" : "UNSIGNED");
    } else if (matches(acquire, "SRATe?")) {
        reply_number(station, board->sample_rate_hz, board->sample_rate_thousandths);
    } else if (matches(acquire, "DATA?")) {
        send_block(station);
    } else if (matches(points, "?")) {
        reply_number(station, station->points, 0);
    } else if (points != NULL && *points == ' ') {
        set_points(station, points);
    } else {
        return board->command != NULL && board->command(station, line);
    }
    return true;
}

static void end_command(adc_station *station)
{
    size_t length = station->line_length;
    while (length > 0 && station->line[length - 1] == ' ') {
        length--;
    }
    station->line[length] = '\0';
    if (station->is_line_spoilt || (length > 0 && !execute(station, station->line))) {
        adc_station_refuse(station, "-113,\"Undefined header\"");
    }
    station->line_length = 0;
    station->is_line_spoilt = false;
}

void adc_station_receive(adc_station *station, uint8_t byte)
{
    if (byte == '\n') {
        end_command(station);
    } else if (byte == '\r' || (byte == ' ' && station->line_length == 0)) {
        return;
    } else if (byte < ' ' || byte > '~' || station->line_length == ADC_STATION_LINE_BYTES) {
        /* The whole line is dropped, since a part of it could be another command. */
        station->is_line_spoilt = true;
    } else {
        station->line[station->line_length++] = (char)byte;
    }
}

void adc_station_init(adc_station *station, const adc_station_board *board)
{
    uint32_t most = most_points(board);
    *station = (adc_station){.board = board, .points = most < USUAL_POINTS ? most : USUAL_POINTS};
}
