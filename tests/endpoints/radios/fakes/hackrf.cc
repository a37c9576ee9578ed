// Two HackRFs on a fake USB, in place of libusb, for LD_PRELOAD. The real libhackrf runs on top, so
// the transfers, their sizes and the flush are its own. Each radio is half duplex, keeps to the
// clock, and holds 32 kB itself. Sample files are cs8.
//
//   FAKE_SWITCH  the seconds that it takes to start receiving or sending; by default 0.01
#include <libusb-1.0/libusb.h>

#include <algorithm>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <random>
#include <vector>

#include "common.h"

namespace {
constexpr int BUFFER_BYTES = 32768;
enum Mode { OFF, RECEIVE, TRANSMIT };
enum Request {
    MODE = 1, RATE = 6, FILTER = 7, BOARD = 14, FREQUENCY = 16, AMPLIFIER = 17, SERIAL = 18,
    LNA_GAIN = 19, VGA_GAIN = 20, TX_GAIN = 21, BIAS = 23,
};

struct Pending {
    libusb_transfer *transfer;
    double start, due;  // when its first sample is on the air, and when it completes
    bool cancelled = false;
};

std::mutex mutex, callback_mutex;
// Never destroyed: that would wait for libhackrf's thread, if a program exits with a radio open.
auto &changed = *new std::condition_variable;
long interruptions = 0;
}  // namespace

struct libusb_device {
    int index;
    bool claimed = false;
    int mode = OFF, amplifier = 0;
    double rate = 10e6, frequency = 0;
    double next = 0, unplugged = NEVER;  // the times of the next sample, and of the cable going
    double first = NEVER, late = 0;      // a turn's start, and the seconds of gaps since
    FILE *file = nullptr;
    std::deque<Pending> pending;

    double seconds(double bytes) const { return bytes / 2 / rate; }
    Air air(int sender) const { return {sender, frequency, rate, 2}; }

    void set_mode(int wanted) {
        const int before = mode;
        long gaps;  // in samples
        if (wanted != OFF) sleep_until(now() + setting("FAKE_SWITCH", 0.01));
        {
            const std::lock_guard<std::mutex> lock(mutex);
            if (before == TRANSMIT) air(index).cut_off(now());
            if (file) std::fclose(file);
            file = nullptr;
            if (wanted == RECEIVE) file = open_named("FAKE_RX", "rb");
            if (wanted == TRANSMIT) file = open_named("FAKE_TX", "wb");
            if (wanted == OFF) amplifier = 0;  // as the firmware does
            mode = wanted;
            gaps = std::lround(late * rate);
            first = NEVER, late = 0;
            next = now();
            if (wanted != OFF) unplugged = std::min(unplugged, next + setting("FAKE_UNPLUG", NEVER));
        }
        if (before != OFF) event(before == TRANSMIT ? "stop_tx" : "stop_rx", gaps);
        if (wanted == OFF) return;
        event(wanted == TRANSMIT ? "start_tx" : "start_rx", frequency, amplifier);
    }

    // A transfer that comes late leaves a gap: at once to send, and past the buffer to receive.
    void submit(libusb_transfer *transfer) {
        const bool sending = !(transfer->endpoint & LIBUSB_ENDPOINT_IN);
        const double start = std::max(next, now() - !sending * seconds(BUFFER_BYTES));
        if (start > first) late += start - next;
        first = std::min(first, start);
        next = start + seconds(transfer->length);
        const double due = next - sending * seconds(BUFFER_BYTES);
        const bool served = mode == (sending ? TRANSMIT : RECEIVE);
        pending.push_back({transfer, start, served ? due : NEVER});
        if (sending && served) air(index).put(start, transfer->buffer, transfer->length);
    }

    void complete(const Pending &done) {
        libusb_transfer *transfer = done.transfer;
        transfer->actual_length = 0;
        if (done.cancelled) transfer->status = LIBUSB_TRANSFER_CANCELLED;
        else if (done.due > unplugged) transfer->status = LIBUSB_TRANSFER_NO_DEVICE;
        else transfer->status = LIBUSB_TRANSFER_COMPLETED;
        if (transfer->status != LIBUSB_TRANSFER_COMPLETED) return;
        transfer->actual_length = transfer->length;
        if (transfer->endpoint & LIBUSB_ENDPOINT_IN) {
            read_or_zero(file, transfer->buffer, transfer->length);
            auto *parts = reinterpret_cast<int8_t *>(transfer->buffer);
            if (std::getenv("FAKE_AIR")) hear(parts, transfer->length, done.start);
        } else if (file) {
            std::fwrite(transfer->buffer, 1, transfer->length, file);
            std::fflush(file);
        }
    }

    // The other radio at half its level, with noise and a DC offset.
    void hear(int8_t *parts, int count, double start) const {
        static std::minstd_rand random(1);
        static const auto noise = [] {
            std::normal_distribution<float> normal(3, 1.5);
            std::vector<int8_t> table(1 << 20);
            for (auto &part : table) part = std::lround(normal(random));
            return table;
        }();
        air(1 - index).get(start, parts, count);
        const int8_t *added = &noise[random() % (noise.size() - count)];
        for (int i = 0; i < count; i++) parts[i] = (parts[i] >> 1) + added[i];
    }
};

struct libusb_device_handle {
    libusb_device *device;
};

namespace {
libusb_device devices[] = {{0}, {1}};

uint32_t serial_of(const libusb_device *device) { return device->index ? 0xbbbb : 0xaaaa; }

// The transfer that completes first, and its radio.
std::pair<libusb_device *, std::deque<Pending>::iterator> first_due() {
    std::pair<libusb_device *, std::deque<Pending>::iterator> first{};
    for (auto &device : devices) {
        for (auto one = device.pending.begin(); one != device.pending.end(); one++) {
            if (!first.first || one->due < first.second->due) first = {&device, one};
        }
    }
    return first;
}
}  // namespace

extern "C" {
int libusb_init(libusb_context **context) {
    if (context) *context = reinterpret_cast<libusb_context *>(devices);
    return 0;
}
void libusb_exit(libusb_context *) {}

ssize_t libusb_get_device_list(libusb_context *, libusb_device ***list) {
    static libusb_device *all[] = {&devices[0], &devices[1], nullptr};
    *list = all;
    return 2;
}
void libusb_free_device_list(libusb_device **, int) {}

int libusb_get_device_descriptor(libusb_device *, libusb_device_descriptor *descriptor) {
    *descriptor = {};
    descriptor->idVendor = 0x1d50;
    descriptor->idProduct = 0x6089;  // HackRF One
    descriptor->bcdDevice = 0x0106;
    descriptor->iSerialNumber = 4;
    return 0;
}
int libusb_get_string_descriptor_ascii(
    libusb_device_handle *handle, uint8_t, uint8_t *text, int size
) {
    return std::snprintf(reinterpret_cast<char *>(text), size, "%032x", serial_of(handle->device));
}

int libusb_open(libusb_device *device, libusb_device_handle **handle) {
    if (std::getenv("FAKE_ABSENT")) {
        std::fputs("libusb couldn't open USB device /dev/bus/usb/001/004, errno=13\n", stderr);
        return LIBUSB_ERROR_ACCESS;
    }
    *handle = new libusb_device_handle{device};
    return 0;
}
void libusb_close(libusb_device_handle *handle) { delete handle; }
libusb_device *libusb_get_device(libusb_device_handle *handle) { return handle->device; }

int libusb_get_configuration(libusb_device_handle *, int *configuration) {
    *configuration = 1;
    return 0;
}
int libusb_get_active_config_descriptor(libusb_device *, libusb_config_descriptor **descriptor) {
    static libusb_config_descriptor without_interfaces{};
    *descriptor = &without_interfaces;
    return 0;
}
void libusb_free_config_descriptor(libusb_config_descriptor *) {}

int libusb_claim_interface(libusb_device_handle *handle, int) {
    if (handle->device->claimed) return LIBUSB_ERROR_BUSY;
    handle->device->claimed = true;
    handle->device->unplugged = NEVER;
    event("open", handle->device->index);
    return 0;
}
int libusb_release_interface(libusb_device_handle *handle, int) {
    handle->device->claimed = false;
    event("close");
    return 0;
}

int libusb_control_transfer(
    libusb_device_handle *handle, uint8_t type, uint8_t request, uint16_t value, uint16_t index,
    uint8_t *data, uint16_t length, unsigned
) {
    libusb_device &device = *handle->device;
    if (now() > device.unplugged) return LIBUSB_ERROR_NO_DEVICE;
    auto *words = reinterpret_cast<uint32_t *>(data);
    if (type & LIBUSB_ENDPOINT_IN) std::memset(data, 0, length);
    switch (request) {
        case MODE: device.set_mode(value); break;
        case RATE: event("rate", device.rate = double(words[0]) / words[1]); break;
        case FILTER: event("bandwidth", value | index << 16); break;
        case FREQUENCY: event("frequency", device.frequency = words[0] * 1e6 + words[1]); break;
        case AMPLIFIER: event("amplifier", device.amplifier = value); break;
        case BIAS: event("bias", value); break;
        case LNA_GAIN: event("lna_gain", index); *data = true; break;
        case VGA_GAIN: event("vga_gain", index); *data = true; break;
        case TX_GAIN: event("tx_gain", index); *data = true; break;
        case BOARD: *data = 2; break;
        case SERIAL: words[5] = serial_of(&device); break;
    }
    return length;
}

libusb_transfer *libusb_alloc_transfer(int) {
    return static_cast<libusb_transfer *>(std::calloc(1, sizeof(libusb_transfer)));
}
void libusb_free_transfer(libusb_transfer *transfer) { std::free(transfer); }

int libusb_submit_transfer(libusb_transfer *transfer) {
    const std::lock_guard<std::mutex> lock(mutex);
    libusb_device &device = *transfer->dev_handle->device;
    for (auto &one : device.pending) if (one.transfer == transfer) return LIBUSB_ERROR_BUSY;
    if (now() > device.unplugged) return LIBUSB_ERROR_NO_DEVICE;
    device.submit(transfer);
    changed.notify_all();
    return 0;
}

int libusb_cancel_transfer(libusb_transfer *transfer) {
    const std::lock_guard<std::mutex> lock(mutex);
    for (auto &one : transfer->dev_handle->device->pending) {
        if (one.transfer != transfer) continue;
        one = {transfer, 0, 0, true};
        changed.notify_all();
        return 0;
    }
    return LIBUSB_ERROR_NOT_FOUND;
}

void libusb_interrupt_event_handler(libusb_context *) {
    const std::lock_guard<std::mutex> lock(mutex);
    interruptions++;
    changed.notify_all();
}

// Completes one transfer. As in libusb, only one thread at a time runs callbacks.
int libusb_handle_events_timeout(libusb_context *, timeval *timeout) {
    const double deadline = now() + timeout->tv_sec + timeout->tv_usec / 1e6;
    std::unique_lock<std::mutex> lock(mutex);
    for (const long seen = interruptions; seen == interruptions && now() < deadline;) {
        const auto [device, first] = first_due();
        if (const double due = device ? std::min(first->due, deadline) : deadline; due > now()) {
            changed.wait_for(lock, std::chrono::duration<double>(due - now()));
        } else if (!device || first->due > now()) {
            break;
        } else if (const std::unique_lock<std::mutex> turn(callback_mutex, std::try_to_lock); turn) {
            const Pending done = *first;
            device->pending.erase(first);
            device->complete(done);
            lock.unlock();
            done.transfer->callback(done.transfer);
            return 0;
        } else {
            changed.wait_for(lock, std::chrono::milliseconds(1));
        }
    }
    return 0;
}
}
