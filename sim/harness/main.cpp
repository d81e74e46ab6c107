// Plays the run in the current folder against a Verilated design. script.py describes the files.
#include <algorithm>
#include <filesystem>
#include <fstream>
#include <sstream>
#include <vector>

#include "Vtop.h"
#include "ports.h"
#if WITH_MEMORY
#include "memory.h"
#endif

namespace {

constexpr int TUSER_BIT = 32, TLAST_BIT = 33;
constexpr uint64_t PROGRESS_CYCLES = 1 << 15;

template <typename T>
std::vector<T> load(const char* name) {
    std::vector<T> items(std::filesystem::file_size(name) / sizeof(T));
    std::ifstream(name, std::ios::binary).read(reinterpret_cast<char*>(items.data()), items.size() * sizeof(T));
    return items;
}

class Harness {
public:
    void play(const std::string& step, uint64_t a, uint64_t b, uint64_t c) {
        if (step == "patience") patience_ = a;
        else if (step == "send") queued_ += a;
        else if (step == "taken") while (in_.count < a) tick();
        else if (step == "given") while (out_.count < a) tick();
        else if (step == "idle") while (a--) tick();
        else if (step == "reset") reset();
#if WITH_MEMORY
        else if (step == "write") write_register(a, b);
        else if (step == "poll") while (read_register(a) != b) {}
        else if (step == "dump") dumps_.write(reinterpret_cast<char*>(memory_.at(a, b)), b);
#else
        else if (step == "size") top_.width = a, top_.height = b, top_.slice_rows = c;
#endif
        else throw std::invalid_argument("unknown step: " + step);
    }

    void reset() {
        top_.rst = 1;
        settle();
        edge();
        top_.rst = 0;
        next_ = queued_;
        offering_ = false;
        in_ = out_ = {};
        output_.clear();
        video_out_ = Handshake<uint64_t>("m_axis");
#if WITH_MEMORY
        memory_ = {};
#endif
    }

    // Returns whether everything could be written.
    bool report(const std::string& problem) {
        std::ofstream output("output.bin", std::ios::binary), json("report.json");
        output.write(reinterpret_cast<char*>(output_.data()), output_.size() * sizeof(uint64_t));
        json << "{\"problems\": [" << (problem.empty() ? "" : '"' + problem + '"') << "]"
             << ", \"first_in\": " << in_.first << ", \"last_out\": " << out_.last
#if WITH_MEMORY
             << ", \"last_write\": " << memory_.acknowledged.last << ", \"first_read\": " << memory_.requested.first
             << ", \"bytes_written\": " << memory_.written.count * Memory::WORD
             << ", \"bytes_read\": " << memory_.read.count * Memory::WORD
#endif
             << "}\n";
        return output.flush() && json.flush() && dumps_.flush();
    }

private:
    Pauses paused() const { return {stalls_[cycle_ % stalls_.size()]}; }

    void settle() {
        top_.clk = 0;
        top_.eval();
    }

    void edge() {
        top_.clk = 1;
        top_.eval();
        if (++cycle_ % PROGRESS_CYCLES == 0) std::ofstream("progress") << in_.count + out_.count;
    }

    // Drives the inputs for one cycle, and takes what is transferred on its closing edge.
    void tick() {
        offering_ |= next_ < queued_ && !paused()[SOURCE];
        // An idle source shows noise, so that a design which ignores tvalid is caught.
        uint64_t beat = offering_ ? stimulus_[next_] : stimulus_[cycle_ % stimulus_.size()] | 3ull << TUSER_BIT;
        top_.s_axis_tvalid = offering_;
        top_.s_axis_tdata = static_cast<uint32_t>(beat);
        top_.s_axis_tuser = beat >> TUSER_BIT & 1;
        top_.s_axis_tlast = beat >> TLAST_BIT & 1;
        top_.m_axis_tready = !paused()[SINK];
#if WITH_MEMORY
        memory_.drive(top_, cycle_, paused());
#endif
        settle();

        if (offering_ && top_.s_axis_tready) {
            offering_ = false;
            next_++;
            in_.note(cycle_);
        }
        beat = top_.m_axis_tdata | uint64_t{top_.m_axis_tuser} << TUSER_BIT | uint64_t{top_.m_axis_tlast} << TLAST_BIT;
        if (video_out_.transfers(top_.m_axis_tvalid, top_.m_axis_tready, beat)) {
            output_.push_back(beat);
            out_.note(cycle_);
        }
        uint64_t transfers = in_.count + out_.count;
#if WITH_MEMORY
        memory_.sample(top_, cycle_);
        transfers += memory_.written.count + memory_.read.count;
#endif
        // A frame needs at most four transfers a pixel, so a design that babbles runs out of patience too.
        if (transfers != transfers_ && transfers <= 4 * stimulus_.size()) last_transfer_ = cycle_;
        transfers_ = transfers;
        if (cycle_ - last_transfer_ > patience_)
            throw Problem("the design hung: no progress for " + std::to_string(patience_) + " cycles");
        edge();
    }

#if WITH_MEMORY
    // Sends `mine` high, after any pause, until the edge on which `theirs` is high too.
    void handshake(CData& mine, const CData& theirs, Channel channel) {
        while (paused()[channel]) tick();
        mine = 1;
        while (!theirs) tick();
        tick();
        mine = 0;
    }

    void write_register(uint8_t address, uint32_t value) {
        top_.s_axil_awaddr = address;
        top_.s_axil_wdata = value;
        top_.s_axil_wstrb = 0xf;
        while (paused()[LITE_W]) tick();
        top_.s_axil_wvalid = 1;
        handshake(top_.s_axil_awvalid, top_.s_axil_awready, LITE_AW);  // the design takes both together
        top_.s_axil_wvalid = 0;
        handshake(top_.s_axil_bready, top_.s_axil_bvalid, LITE_B);
    }

    uint32_t read_register(uint8_t address) {
        top_.s_axil_araddr = address;
        handshake(top_.s_axil_arvalid, top_.s_axil_arready, LITE_AR);
        while (!top_.s_axil_rvalid) tick();
        uint32_t value = top_.s_axil_rdata;
        handshake(top_.s_axil_rready, top_.s_axil_rvalid, LITE_R);
        return value;
    }

    Memory memory_;
#endif

    Vtop top_;
    const std::vector<uint64_t> stimulus_ = load<uint64_t>("stimulus.bin");
    const std::vector<uint16_t> stalls_ = load<uint16_t>("stalls.bin");
    std::vector<uint64_t> output_;
    std::ofstream dumps_{"memory.bin", std::ios::binary};
    Handshake<uint64_t> video_out_{"m_axis"};
    Traffic in_, out_;
    uint64_t cycle_ = 0, next_ = 0, queued_ = 0, patience_ = 0, transfers_ = 0, last_transfer_ = 0;
    bool offering_ = false;
};

}  // namespace

double sc_time_stamp() { return 0; }

int main() {
    Harness harness;
    std::string problem;
    try {
        harness.reset();
        std::ifstream script("script.txt");
        for (std::string line, step; std::getline(script, line);) {
            uint64_t a = 0, b = 0, c = 0;
            std::istringstream(line) >> step >> a >> b >> c;
            harness.play(step, a, b, c);
        }
    } catch (const Problem& found) {
        problem = found.what();
    }
    return harness.report(problem) ? 0 : 1;
}
