// A SoapySDR device module that hands each call to the emulator on 127.0.0.1, where modules.py answers it.
// A request is one line of words. A reply is one line, which starts with "!" for an exception. Samples follow a read's.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <arpa/inet.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <sstream>
#include <stdexcept>

namespace {

using SoapySDR::Kwargs;
using SoapySDR::Stream;
using std::string;

class Radio : public SoapySDR::Device {
public:
    Radio(const string &module, int port) : socket_(socket(AF_INET, SOCK_STREAM, 0)) {
        sockaddr_in address{};
        address.sin_family = AF_INET;
        address.sin_port = htons(port);
        address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
        try {
            if (connect(socket_, reinterpret_cast<sockaddr *>(&address), sizeof address) != 0)
                throw std::runtime_error("No devices found");
            call("make", module);
        } catch (...) {
            close(socket_);
            throw;
        }
    }
    ~Radio() override { close(socket_); }

    string getHardwareKey() const override { return call("hardware_key"); }
    size_t getNumChannels(int) const override { return ask<size_t>("channel_count"); }
    long long getHardwareTime(const string &) const override { return ask<long long>("hardware_time"); }

    void setAntenna(int, size_t channel, const string &name) override { call("set_antenna", channel, name); }
    string getAntenna(int, size_t channel) const override { return call("antenna", channel); }
    bool hasGainMode(int, size_t channel) const override { return ask<bool>("has_agc", channel); }
    void setGainMode(int, size_t channel, bool automatic) override { call("set_agc", channel, automatic); }
    bool getGainMode(int, size_t channel) const override { return ask<bool>("agc", channel); }
    void setGain(int, size_t channel, double db) override { call("set_gain", channel, db); }
    double getGain(int, size_t channel) const override { return ask<double>("gain", channel); }
    void setFrequency(int, size_t, double hz, const Kwargs &) override { call("set_frequency", hz); }
    double getFrequency(int, size_t) const override { return ask<double>("frequency"); }
    void setSampleRate(int, size_t, double hz) override { call("set_rate", hz); }
    double getSampleRate(int, size_t) const override { return ask<double>("rate"); }

    Stream *setupStream(int direction, const string &format, const std::vector<size_t> &channels,
                        const Kwargs &args) override {
        if (direction != SOAPY_SDR_RX || format != "CF32") throw std::runtime_error("only RX in CF32 is emulated");
        channels_ = channels.empty() ? 1 : channels.size();
        call("set_up", channels_, args.count("meta") ? args.at("meta") : "auto");
        return reinterpret_cast<Stream *>(this);
    }
    void closeStream(Stream *) override { call("close_stream"); }
    size_t getStreamMTU(Stream *) const override { return ask<size_t>("mtu"); }
    int activateStream(Stream *, int flags, long long timeNs, size_t count) override {
        return ask<int>("activate", flags, timeNs, count);
    }
    int deactivateStream(Stream *, int, long long) override { return ask<int>("deactivate"); }
    int readStream(Stream *, void *const *buffers, size_t count, int &flags, long long &timeNs, long) override {
        int result = 0;
        std::istringstream(call("read", count)) >> result >> flags >> timeNs;
        for (size_t channel = 0; result > 0 && channel < channels_; channel++)
            receive(static_cast<char *>(buffers[channel]), 2 * sizeof(float) * result);
        return result;
    }

private:
    template <typename... Words> string call(const Words &...words) const {
        std::ostringstream line;
        line.precision(17);
        ((line << words << ' '), ...) << '\n';
        const string request = line.str();
        if (write(socket_, request.data(), request.size()) < 0) throw std::runtime_error(gone);
        string reply;
        for (char byte; receive(&byte, 1), byte != '\n';) reply += byte;
        if (reply[0] == '!') throw std::runtime_error(reply.substr(1));
        return reply;
    }

    template <typename Value, typename... Words> Value ask(const Words &...words) const {
        Value value{};
        std::istringstream(call(words...)) >> value;
        return value;
    }

    void receive(char *into, size_t size) const {
        while (size > 0) {
            const ssize_t got = read(socket_, into, size);
            if (got < 0 && errno == EINTR) continue;
            if (got <= 0) throw std::runtime_error(gone);
            into += got;
            size -= got;
        }
    }

    static constexpr const char *gone = "the emulator has gone";
    const int socket_;
    size_t channels_ = 1;
};

// It searches nowhere: a device exists only at the port that the arguments name.
SoapySDR::KwargsList find(const Kwargs &args) { return SoapySDR::KwargsList(args.count("port"), args); }
SoapySDR::Device *make(const Kwargs &args) { return new Radio(args.at("driver"), std::stoi(args.at("port"))); }

// Names of their own, so that they can stand beside the real modules.
SoapySDR::Registry usrp("emulated_uhd", find, make, SOAPY_SDR_ABI_VERSION);
SoapySDR::Registry bladerf("emulated_bladerf", find, make, SOAPY_SDR_ABI_VERSION);
SoapySDR::Registry lime("emulated_lime", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
