// The linear program on virtual arcs, and a subproblem of its branch-and-bound tree.
//
// A column sends a member to a parent along one path. The columns of a member in use add up
// to 1, and each terminal sends a unit of its own commodity to the root through the columns
// in use. That implies every terminal cut of the paper (IP-3), with no need to find them.
#pragma once

#include <map>
#include <memory>

#include "core/random.hpp"
#include "general/distances.hpp"

namespace cvsap::flow {

constexpr int kUnlimited = 1 << 30;

// Eight commodities side by side, so that one instruction serves them all.
constexpr int kLanes = 8;
using Lanes = float __attribute__((vector_size(kLanes * sizeof(float))));
struct alignas(sizeof(Lanes)) Block {
    Lanes lanes;
};
using Blocks = std::vector<Block>;
using Floats = std::vector<float>;

// Under the thread sanitiser, the choice among clones crashes while the library loads.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && \
    !defined(__SANITIZE_THREAD__)
#define CVSAP_VECTORISED __attribute__((target_clones("avx2", "default"), flatten))
#else
#define CVSAP_VECTORISED
#endif

inline float sum_of(const Lanes &v) {
    return ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]));
}

// What all subproblems share.
struct FlowModel {
    explicit FlowModel(const Distances &table)
        : distances(table),
          network(table.network),
          arcs_of_pool(network.pool_capacity.size(), network.pool),
          commodity(network.terminal_count, 0),
          supply(network.terminal_count, 0) {
        constexpr int kMostCommodities = 160;
        constexpr int kSampledPairs = 14'400, kFewestSampled = 24, kMostSampled = 64;
        // Terminals with equal distances share a commodity, which is the mean of their flows.
        std::map<Reals, Ints> twins;
        for (int terminal = 0; terminal < network.terminal_count; ++terminal) {
            const auto row = table.table.begin() + size_t(terminal) * network.hub_count();
            twins[Reals(row, row + network.hub_count())].push_back(terminal);
        }
        // Where they are many, a sample does most of the good, and cuts do the rest. An LP step
        // takes time in proportion to the kinds of terminal times the size of the sample.
        const int kinds = twins.size();
        const int carried = kinds <= kMostCommodities
                                ? kinds
                                : std::clamp(kSampledPairs / kinds, kFewestSampled, kMostSampled);
        carries_all = carried == kinds;
        width = (carried + kLanes - 1) / kLanes;
        Ints order(kinds);
        std::iota(order.begin(), order.end(), 0);
        if (!carries_all) Random(0).shuffle(order);
        for (const auto &[row, terminals] : twins) {
            if (order.back() < carried)
                for (int terminal : terminals)
                    commodity[terminal] = order.back(), supply[terminal] = 1.0 / terminals.size();
            order.pop_back();
        }
        for (int arc = 0; arc < network.graph.arc_count(); ++arc)
            has_limited_links |= network.pool_capacity[network.pool[arc]] < kUnlimited;
    }

    size_t first_block(int hub) const { return size_t(hub - network.terminal_count) * width; }

    const Distances &distances;
    const Network &network;
    const Groups arcs_of_pool;
    Ints commodity;
    Reals supply;
    int width;  // The blocks that hold one number for each commodity.
    bool carries_all, has_limited_links = false;
};

struct Term {
    int site;
    double coefficient;
};

// At least `least`: the columns that leave `set`, plus `sign` times those that end at `hub` and
// cross `pool` (kNone is any), plus the terms of the sites in use.
struct Constraint {
    Ints set;
    int sign = 0, hub = kNone, pool = kNone;
    std::vector<Term> terms;
    double least = 0;
};

struct Row {
    std::shared_ptr<const Constraint> constraint;
    bool is_lasting = false;
    float dual = 0;
    int idle_rounds = 0;
};

struct Column {
    int member, hub;
    double cost;
    Ints path;  // Empty if no link is limited.
    float value = 0;
    int idle_rounds = 0;
    Blocks flow = {};  // Of each commodity, if the member is a site.
};

// The pairs of a member and a hub that a better tree may still use.
class Pairs {
public:
    explicit Pairs(const Network &network)
        : first_hub_(network.terminal_count),
          words_(network.root / 64 + 1),
          bits_(size_t(words_) * network.hub_count(), 0) {}

    bool has(int member, int hub) const { return bits_[word(member, hub)] >> member % 64 & 1; }
    void add(int member, int hub) { bits_[word(member, hub)] |= uint64_t(1) << member % 64; }
    void remove(int member, int hub) { bits_[word(member, hub)] &= ~(uint64_t(1) << member % 64); }
    size_t bytes() const { return bits_.size() * sizeof(uint64_t); }
    void list_children(int hub, Ints &members) const {
        members.clear();
        for (int index = 0; index < words_; ++index)
            for (uint64_t bits = bits_[word(0, hub) + index]; bits; bits &= bits - 1)
                members.push_back(index * 64 + __builtin_ctzll(bits));
    }

private:
    size_t word(int member, int hub) const {
        return size_t(hub - first_hub_) * words_ + member / 64;
    }
    int first_hub_, words_;
    std::vector<uint64_t> bits_;
};

enum class Use : char { kFree, kOpen, kClosed };

struct Ban {
    int member, arc;
};

// The trees that some decisions allow, and where the solution of their LP has got to. Its first
// rows are one for each member but the root: the equation that gives it a parent.
struct Subproblem {
    explicit Subproblem(const FlowModel &model)
        : pairs(model.network),
          use(model.network.member_count(), Use::kOpen),
          in_use(model.network.member_count(), 1),
          potential(size_t(model.network.hub_count()) * model.width, Block{}) {
        const Network &network = model.network;
        for (int member = 0; member < network.root; ++member) {
            if (!network.is_site(member)) {
                add_row({{member}, 0, kNone, kNone, {}, 1}, true);
                continue;
            }
            add_row({{member}, 0, kNone, kNone, {{member, -1}}, 0}, true);
            use[member] = network.capacity[member] > 1 ? Use::kFree : Use::kClosed;
            in_use[member] = 0;
        }
        for (int hub = network.terminal_count; hub <= network.root; ++hub) {
            if (use[hub] == Use::kClosed) continue;
            for (int member = 0; member < network.root; ++member)
                if (use[member] != Use::kClosed && model.distances(member, hub) < kInfinity)
                    pairs.add(member, hub);
            const double most = network.capacity[hub];
            if (most >= network.terminal_count) continue;
            if (hub == network.root) add_row({{}, -1, hub, kNone, {}, -most}, true);
            else add_row({{}, -1, hub, kNone, {{hub, most}}, 0}, true);
        }
    }

    void add_row(Constraint constraint, bool is_lasting = false) {
        rows.push_back({std::make_shared<const Constraint>(std::move(constraint)), is_lasting});
    }

    bool allows(const Column &column) const {
        const auto is_broken = [&](const Ban &ban) {
            return ban.member == column.member &&
                   std::count(column.path.begin(), column.path.end(), ban.arc);
        };
        return use[column.member] != Use::kClosed && use[column.hub] != Use::kClosed &&
               pairs.has(column.member, column.hub) &&
               std::none_of(bans.begin(), bans.end(), is_broken);
    }

    double cost(const Network &network) const {
        double total = std::inner_product(in_use.begin(), in_use.end(), network.cost.begin(), 0.0);
        for (const Column &column : columns) total += column.cost * column.value;
        return total;
    }

    // An LP with no solution drives its duals up without end.
    bool is_finite() const {
        Lanes total{};
        for (const Block &block : potential) total += block.lanes;
        for (const Row &row : rows) total += std::abs(row.dual);
        return sum_of(total) < 1e30;
    }

    void forget_solution() {
        for (Row &row : rows) row.dual = 0;
        for (Column &column : columns)
            column.value = 0, column.flow.assign(column.flow.size(), Block{});
        for (size_t member = 0; member < use.size(); ++member)
            in_use[member] = use[member] == Use::kOpen;
        potential.assign(potential.size(), Block{});
    }

    size_t bytes() const {
        size_t blocks = potential.size() + rows.size(), rest = pairs.bytes();
        for (const Column &column : columns)
            blocks += column.flow.size(),
                rest += 2 * sizeof(Column) + column.path.size() * sizeof(int);
        return blocks * sizeof(Block) + rest;
    }

    Pairs pairs;
    std::vector<Use> use;
    std::vector<Ban> bans;

    std::vector<Row> rows;
    std::vector<Column> columns;
    Floats in_use;
    double balance = 1;  // Of the dual steps against the primal ones.
    Blocks potential;    // For each hub and commodity, the dual of its flow conservation.
};

template <class Items, class Test>
void erase_where(Items &items, Test test) {
    items.erase(std::remove_if(items.begin(), items.end(), test), items.end());
}

}  // namespace cvsap::flow
