// Dreyfus and Wagner's dynamic program over the subsets of terminals, with site costs and
// capacities. It ignores link capacities and may use a site twice, so its value is a lower
// bound, and its tree is optimal whenever it is feasible at that cost.
#include "bindings/kernel.hpp"
#include "core/network.hpp"

using namespace cvsap;

namespace {

class SubsetProgram {
public:
    explicit SubsetProgram(const Network &network)
        : network_(network),
          graph_(network.graph),
          hubs_(network.hub_count()),
          width_(hubs_ + hubs_ % 2),
          all_((1 << network.terminal_count) - 1),
          site_at_(graph_.node_count, kNone),
          tree_(network) {
        for (int hub = network.terminal_count; hub <= network.root; ++hub) {
            site_at_[network.node[hub]] = hub;
            if (!is_limited(hub)) has_unlimited_ = true;
            else if (network.capacity[hub] > 1) {
                has_limited_ = true;
                limited_layers_ = std::max(limited_layers_, network.capacity[hub] - 1);
            }
        }
        gathered_.assign(limited_layers_ + has_unlimited_, Reals(size_t(all_ + 1) * width_));
        split_.assign(gathered_.size(), Reals(width_));
        // One search from each site then costs less than one for each set.
        if (2 * hubs_ < all_ && hubs_ * hubs_ < 50 * graph_.arc_count()) measure_sites();
    }

    // False if time runs out.
    bool run(const Limit &limit) {
        for (int set = 1; set <= all_; ++set) {
            if (limit.reached()) return false;
            find_splits(set);
            gather(set, between_.empty() || is_single(set) ? arrivals(spread(set), is_single(set))
                                                           : by_table());
        }
        return true;
    }

    double value() const {
        return std::min(gathered(0, all_, network_.root), merged(network_.root));
    }

    const Tree &tree() {
        if (gathered(0, all_, network_.root) == value()) trace_stream(all_, network_.root);
        else trace_split(all_, network_.root, layer_of(network_.root));
        return tree_;
    }

private:
    // Two hubs at once, in one instruction.
    using Two = double __attribute__((vector_size(16), aligned(8), may_alias));
    static Two two(const double *first) { return *reinterpret_cast<const Two *>(first); }
    static void lower(double *least, Two offer) {
        *reinterpret_cast<Two *>(least) = offer < two(least) ? offer : two(least);
    }

    static bool is_single(int set) { return (set & (set - 1)) == 0; }
    bool is_limited(int hub) const { return network_.capacity[hub] < network_.terminal_count; }
    // The layer that holds all children of a hub but the first.
    int layer_of(int hub) const {
        return is_limited(hub) ? network_.capacity[hub] - 2 : limited_layers_;
    }
    double gathered(int layer, int set, int hub) const {
        return gathered_[layer][size_t(set) * width_ + hub - network_.terminal_count];
    }
    // Of the latest set, arriving at the hub in two or more streams.
    double merged(int hub) const {
        return layer_of(hub) < 0 ? kInfinity : split_[layer_of(hub)][hub - network_.terminal_count];
    }

    // Each way to take from the set a part that holds its lowest terminal.
    template <class Visit>
    static void for_each_split(int set, Visit visit) {
        const int others = set & (set - 1);
        for (int rest = others; rest; rest = (rest - 1) & others) visit(set ^ rest, rest);
    }

    void find_splits(int set) {
        for (int layer = has_limited_ ? 0 : 1; layer < int(split_.size()); ++layer) {
            Reals &least = split_[layer];
            if (has_limited_ && layer > 0 && layer + 1 >= __builtin_popcount(set)) {
                least = split_[layer - 1];
                continue;
            }
            std::fill(least.begin(), least.end(), kInfinity);
            for_each_split(set, [&](int part, int rest) {
                const double *first = &gathered_[0][size_t(part) * width_];
                const double *others = &gathered_[layer][size_t(rest) * width_];
                for (int hub = 0; hub < width_; hub += 2)
                    lower(&least[hub], two(first + hub) + two(others + hub));
            });
        }
    }

    // Where the set can get to in one stream. It needs the set's splits.
    ShortestPaths spread(int set) const {
        ShortestPaths paths(graph_, graph_.weight, Direction::kForward);
        if (is_single(set)) paths.offer(network_.node[__builtin_ctz(set)], 0);
        for (int site = network_.terminal_count; site < network_.root; ++site)
            paths.offer(network_.node[site], network_.cost[site] + merged(site));
        paths.settle_all();
        return paths;
    }

    // The cheapest arc by which a stream reaches a node: a site is not its own child.
    std::pair<double, int> arrival(const ShortestPaths &paths, int node) const {
        std::pair<double, int> best{kInfinity, kNone};
        for (int arc : graph_.in[node])
            best = std::min(best, {paths.distance[graph_.tail[arc]] + graph_.weight[arc], arc});
        return best;
    }

    // For each hub. A terminal may be the child of the site on its own node.
    Reals arrivals(const ShortestPaths &paths, bool of_a_terminal) const {
        Reals costs(width_, kInfinity);
        for (int hub = 0; hub < hubs_; ++hub) {
            const int node = network_.node[network_.terminal_count + hub];
            costs[hub] = of_a_terminal ? paths.distance[node] : arrival(paths, node).first;
        }
        return costs;
    }

    void measure_sites() {
        for (int site = network_.terminal_count; site < network_.root; ++site) {
            ShortestPaths paths(graph_, graph_.weight, Direction::kForward);
            paths.offer(network_.node[site], network_.cost[site]);
            paths.settle_all();
            between_.push_back(arrivals(paths, false));
        }
    }

    // The same as the arrivals of the latest set's spread.
    Reals by_table() const {
        Reals costs(width_, kInfinity);
        for (size_t site = 0; site < between_.size(); ++site) {
            const double start = merged(network_.terminal_count + site);
            for (int hub = 0; hub < width_; hub += 2)
                lower(&costs[hub], start + two(&between_[site][hub]));
        }
        return costs;
    }

    void gather(int set, const Reals &in_one_stream) {
        for (int hub = 0; hub < hubs_; ++hub) {
            const size_t cell = size_t(set) * width_ + hub;
            const double whole = in_one_stream[hub];
            gathered_[0][cell] = whole;
            for (int layer = 1; layer < int(gathered_.size()); ++layer)
                gathered_[layer][cell] = std::min(whole, split_[layer_of_rest(layer)][hub]);
        }
    }

    int layer_of_rest(int layer) const { return layer == limited_layers_ ? layer : layer - 1; }

    void trace_split(int set, int hub, int layer) {
        std::pair<double, int> best{kInfinity, 0};
        for_each_split(set, [&](int part, int rest) {
            best = std::min(best, {gathered(0, part, hub) + gathered(layer, rest, hub), rest});
        });
        const int rest = best.second;
        trace_stream(set ^ rest, hub);
        if (gathered(0, rest, hub) == gathered(layer, rest, hub)) trace_stream(rest, hub);
        else trace_split(rest, hub, layer_of_rest(layer));
    }

    void trace_stream(int set, int hub) {
        Ints route;
        int node = network_.node[hub];
        find_splits(set);
        const ShortestPaths paths = spread(set);
        for (int arc = is_single(set) ? paths.via[node] : arrival(paths, node).second; arc != kNone;
             arc = paths.via[node]) {
            route.push_back(arc);
            node = graph_.tail[arc];
        }
        const int member = is_single(set) ? __builtin_ctz(set) : site_at_[node];
        // A site that is used again keeps its first parent, which cannot be below it.
        if (tree_.parent[member] == kNone) {
            tree_.parent[member] = hub;
            tree_.route[member].assign(route.rbegin(), route.rend());
        }
        if (!is_single(set)) trace_split(set, member, layer_of(member));
    }

    const Network &network_;
    const Graph &graph_;
    const int hubs_, width_, all_;
    int limited_layers_ = 1;
    bool has_limited_ = false, has_unlimited_ = false;
    Ints site_at_;
    std::vector<Reals> between_;  // [site][hub]: the site's cost and its path; or empty.
    // [layer][set, hub]: it reaches the hub in at most layer + 1 streams, or, in the layer after
    // the limited ones, in any number.
    std::vector<Reals> gathered_;
    std::vector<Reals> split_;  // [layer][hub]: one stream, and the rest as in that layer.
    Tree tree_;
};

}  // namespace

// Returns the bound and the tree. The bound is 0 if time runs out.
CVSAP_KERNEL(subset_program, (const Network &network, const Limit &limit), double, Lists) {
    SubsetProgram program(network);
    if (!program.run(limit)) return {};
    const double value = program.value();  // Tracing the tree overwrites it.
    return {value, value < kInfinity ? program.tree().branches() : Lists()};
}
