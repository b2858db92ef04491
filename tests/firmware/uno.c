/* The sketch on simavr's ATmega328P, with the serial port and the converter socket of host.c.
 *
 * simavr cannot start a conversion from a timer, so the ADC is modelled here. A conversion gives
 * the code that belongs to its instant, so one that starts off the beat gives a wrong code.
 */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { TIFR1 = 0x36, ADCL = 0x78, ADCH, ADCSRA, ADCSRB, ADMUX };
enum { OCF1B = 1 << 2, ADIF = 1 << 4, ADATE = 1 << 5, ADSC = 1 << 6, TIMER_1_B = 5 };
/* The fixture's 2 channels at 2500 Hz. A conversion takes 13.5 ADC clocks of 128 cycles. */
enum { CYCLES_PER_US = 16, CHANNELS = 2, POINTS = 256, BEAT = 3200, CONVERSION = 1728 };
enum { BYTE_CYCLES = 1600, IDLE_CYCLES = 40000, OFF_THE_BEAT = 1023 };

static avr_t *avr;
static FILE *converter;
static int32_t codes[POINTS * CHANNELS], held;
static struct { int32_t codes, stall_at_us, stall_us; } record;
static avr_cycle_count_t first_at, done_at, active_at;

static void write_adcsra(avr_t *avr, avr_io_addr_t address, uint8_t value, void *unused)
{
    uint8_t old = avr->data[ADCSRA];
    uint32_t points = POINTS;
    if (value & ~old & ADATE) {
        first_at = 0;
        if (write(fileno(converter), &points, 4) != 4 || !fread(&record, sizeof record, 1, converter)
            || record.codes != POINTS * CHANNELS || !fread(codes, sizeof codes, 1, converter)) {
            exit(2);
        }
    }
    if (value & ~old & ADSC) {
        done_at = avr->cycle + CONVERSION;
    }
    avr->data[ADCSRA] = (value & ~ADIF) | (old & ~value & ADIF) | (old & ADSC);
}

static void run_adc(void)
{
    static int was_matched;
    uint8_t *data = avr->data;
    int is_matched = data[TIFR1] & OCF1B;
    if (is_matched && !was_matched && (data[ADCSRA] & (ADATE | ADSC)) == ADATE
        && data[ADCSRB] == TIMER_1_B) {
        first_at = first_at ? first_at : avr->cycle;
        /* An instruction or an interrupt's entry may hide the flag from us for a few cycles. */
        avr_cycle_count_t since = avr->cycle - first_at + 8;
        size_t index = since / BEAT / CHANNELS * CHANNELS + (data[ADMUX] & 15);
        held = since % BEAT <= 16 && index < POINTS * CHANNELS ? codes[index] : OFF_THE_BEAT;
        data[ADCSRA] |= ADSC;
        done_at = avr->cycle + CONVERSION;
        active_at = avr->cycle;
    }
    was_matched = is_matched;
    if (data[ADCSRA] & ADSC && avr->cycle >= done_at) {
        data[ADCL] = held & 255;
        data[ADCH] = held >> 8;
        data[ADCSRA] = (data[ADCSRA] & ~ADSC) | ADIF;
    }
}

/* The processor stands still, as in a long interrupt, while the timer and the ADC go on. */
static void stall_if_due(void)
{
    if (record.stall_us && first_at && avr->cycle >= first_at + record.stall_at_us * CYCLES_PER_US) {
        for (int left = record.stall_us * CYCLES_PER_US; left > 0; left--) {
            avr->cycle++;
            avr_cycle_timer_process(avr);
            run_adc();
        }
        record.stall_us = 0;
    }
}

static void transmit(avr_irq_t *irq, uint32_t byte, void *unused)
{
    active_at = avr->cycle;
    if (write(1, &(uint8_t){byte}, 1) != 1) {
        exit(2);
    }
}

/* The socket, and the sketch's ELF file. */
int main(int count, char **words)
{
    elf_firmware_t firmware = {.frequency = 1000000 * CYCLES_PER_US};
    uint32_t flags = 0, uart = AVR_IOCTL_UART_GETIRQ('0');
    /* simavr prints what it loads. */
    int port = dup(1);
    dup2(2, 1);
    if (count != 3 || elf_read_firmware(words[2], &firmware)) {
        return 2;
    }
    avr_init(avr = avr_make_mcu_by_name("atmega328p"));
    avr_load_firmware(avr, &firmware);
    fflush(stdout);
    dup2(port, 1);
    converter = fdopen(atoi(words[1]), "r");
    avr->io[AVR_DATA_TO_IO(ADCSRA)].w.c = write_adcsra;
    avr->io[AVR_DATA_TO_IO(ADCSRB)].w.c = NULL;
    avr->io[AVR_DATA_TO_IO(ADCL)].r.c = avr->io[AVR_DATA_TO_IO(ADCH)].r.c = NULL;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    avr_irq_register_notify(avr_io_getirq(avr, uart, UART_IRQ_OUTPUT), transmit, NULL);

    /* As the station does, this waits for the sketch to finish with one line before the next. */
    for (int byte = '\n'; avr_run(avr) != cpu_Crashed;) {
        run_adc();
        stall_if_due();
        if (avr->cycle > active_at + (byte == '\n' ? IDLE_CYCLES : BYTE_CYCLES)) {
            if ((byte = getchar()) == EOF) {
                return 0;
            }
            avr_raise_irq(avr_io_getirq(avr, uart, UART_IRQ_INPUT), byte);
            active_at = avr->cycle;
        }
    }
    return 3;
}
