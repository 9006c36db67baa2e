// The kernels that make graphs and networks, and find paths and cuts in them.
#include <set>

#include "bindings/kernel.hpp"
#include "core/max_flow.hpp"
#include "core/network.hpp"

using namespace cvsap;

CVSAP_KERNEL(graph, (int node_count, Ints tail, Ints head, Reals weight), Owned<Graph>) {
    if (head.size() != tail.size() || weight.size() != tail.size())
        throw std::invalid_argument("the arrays of a graph differ in length");
    return std::make_unique<Graph>(node_count, std::move(tail), std::move(head), std::move(weight));
}

CVSAP_KERNEL(network,
             (const Graph &graph, int terminal_count, Ints pool, Ints pool_capacity,
              Ints member_node, Ints member_capacity, Reals member_cost,
              bool directions_share_pools),
             Owned<Network>) {
    const int root = member_node.size() - 1;
    Owned<Network> network(new Network{graph, terminal_count, root, pool, pool_capacity,
                                       member_node, member_capacity, member_cost});
    std::vector<char> has_terminal(graph.node_count, false);
    for (int member = 0; member < terminal_count; ++member)
        has_terminal[member_node[member]] = true;
    for (int hub = terminal_count; hub <= root; ++hub) {
        // Where both directions share a link's capacity, a site's own path takes one place.
        int64_t inflow = has_terminal[member_node[hub]] - (directions_share_pools && hub < root);
        for (int arc : graph.in[member_node[hub]]) inflow += pool_capacity[pool[arc]];
        network->capacity[hub] = std::clamp<int64_t>(inflow, 0, member_capacity[hub]);
    }
    return network;
}

CVSAP_KERNEL(usable_capacity, (const Network &network), Ints) { return network.capacity; }

CVSAP_KERNEL(distances, (const Graph &graph, const Ints &sources, bool backward), Reals) {
    return distances_from(graph, graph.weight, sources,
                          backward ? Direction::kBackward : Direction::kForward);
}

// Finds node sets W, without the sink, that hold a source and let out less than its demand. The
// graph's weights are the capacities.
//
// With `nesting` above 1, the arcs of each cut are filled up and the search goes on behind it,
// for up to that many cuts a source. `creep` is added to every capacity, which prefers cuts of
// few arcs. Both follow Koch and Martin. Returns each set's source, and the sets.
CVSAP_KERNEL(min_cuts,
             (Graph graph, int sink, const Ints &sources, const Reals &demands, int nesting,
              double creep, const Limit &limit),
             Ints, Lists) {
    for (double &capacity : graph.weight) capacity += creep;
    MaxFlow flow(graph, sink);
    Ints owners;
    Lists sets;
    std::set<Ints> seen;
    std::vector<char> inside(graph.node_count, false);
    const auto record = [&](int source, Ints set) {
        std::sort(set.begin(), set.end());
        if (!seen.insert(set).second) return;
        owners.push_back(source);
        sets.push_back(std::move(set));
    };
    for (size_t index = 0; index < sources.size() && (sets.empty() || !limit.reached()); ++index) {
        const int source = sources[index];
        double missing = demands[index];
        flow.clear();
        for (int depth = 0; depth < nesting; ++depth) {
            missing -= flow.send(source, missing);
            if (missing < 1e-9) break;
            const Ints &set = flow.source_side();
            record(source, set);
            if (nesting == 1) break;
            for (int node : set) inside[node] = true;
            for (int node : set)
                for (int arc : graph.out[node])
                    if (!inside[graph.head[arc]]) flow.widen(arc, 1);
            for (int node : set) inside[node] = false;
        }
    }
    return {owners, sets};
}
