// The kernels for instances that are plain Steiner arborescence problems.
#include "bindings/kernel.hpp"
#include "core/network.hpp"
#include "steiner/solver.hpp"

using namespace cvsap;
using namespace cvsap::steiner;

namespace {

Problem problem_of(const Network &network) {
    Ints required{kRootNode};
    required.insert(required.end(), network.node.begin(),
                    network.node.begin() + network.terminal_count);
    return {network.graph, required, false};
}

steiner::Tree first_tree(const Problem &problem) {
    return grow_tree(problem.graph, problem.terminals, problem.root(), problem.graph.weight);
}

// A tree on some of the arcs, which must join every terminal to the root. Streams merge at every
// site where they meet.
cvsap::Tree tree_on(const Network &network, const Ints &arcs) {
    const Graph &graph = network.graph;
    Ints onward(graph.node_count, kNone), order{kRootNode};
    Flags is_given(graph.arc_count(), false);
    for (int arc : arcs) is_given[arc] = true;
    for (size_t done = 0; done < order.size(); ++done)
        for (int arc : graph.in[order[done]])
            if (const int tail = graph.tail[arc];
                is_given[arc] && tail != kRootNode && onward[tail] == kNone)
                onward[tail] = arc, order.push_back(tail);

    Ints streams(graph.node_count, 0), hub_at(graph.node_count, kNone);
    for (int terminal = 0; terminal < network.terminal_count; ++terminal)
        ++streams[network.node[terminal]];
    for (size_t at = order.size(); --at > 0;)
        streams[graph.head[onward[order[at]]]] += streams[order[at]] > 0;
    for (int hub = network.terminal_count; hub <= network.root; ++hub)
        if (hub == network.root || streams[network.node[hub]] > 1) hub_at[network.node[hub]] = hub;

    cvsap::Tree tree(network);
    for (int member = 0; member < network.root; ++member) {
        int node = network.node[member];
        if (network.is_site(member) && hub_at[node] == kNone) continue;
        for (; hub_at[node] == kNone || hub_at[node] == member; node = graph.head[onward[node]])
            tree.route[member].push_back(onward[node]);
        tree.parent[member] = hub_at[node];
    }
    return tree;
}

// There is no solver if a terminal cannot reach the root.
using MaybeSolver = std::optional<Solver>;

}  // namespace

// Whether streams can merge for free wherever they can meet.
CVSAP_KERNEL(is_steiner, (const Network &network), bool) {
    const Graph &graph = network.graph;
    Ints places(graph.node_count, 1), on_node(graph.node_count, 0), seen(graph.node_count, kNone);
    for (int member = 0; member <= network.root; ++member) {
        const int node = network.node[member];
        if (member < network.terminal_count) on_node[node] = 1;
        else if (network.cost[member] == 0) places[node] = network.given_capacity[member];
    }
    for (int node = 0; node < graph.node_count; ++node) {
        if (places[node] >= std::min(graph.in[node].size() + on_node[node], network.terminal_count))
            continue;
        // Streams merge at a node only if they come from two sides and leave by a third.
        int sides = on_node[node];
        for (int arc : graph.in[node]) sides += std::exchange(seen[graph.tail[arc]], node) != node;
        for (int arc : graph.out[node]) sides += std::exchange(seen[graph.head[arc]], node) != node;
        if (sides > 2 || node == kRootNode) return false;
    }
    return true;
}

CVSAP_KERNEL(steiner_solver,
             (const Network &network, double step, double resolution, double cost_to_beat,
              int methods, uint64_t seed, const Limit &limit),
             Owned<MaybeSolver>) {
    const Problem given = problem_of(network);
    auto solver = std::make_unique<MaybeSolver>();
    if (const auto first = first_tree(given); first.cost < kInfinity)
        solver->emplace(given, first, step, resolution, cost_to_beat, methods, seed, limit);
    return solver;
}

// Step 0 only looks, step 1 starts the search, and step 2 gives one method a turn. Returns whether
// there was anything to do, a bound on all trees, the heuristic's rounds without a gain, and the
// best tree if it is within `cutoff`.
CVSAP_KERNEL(steiner_step, (MaybeSolver &solver, const Network &network, int step, double cutoff),
             bool, double, int, Lists) {
    if (!solver) return {false, kInfinity, 0, {}};
    if (step == 1) solver->start();
    const bool had_work = step < 2 || solver->work();
    const double bound = solver->bound();  // Read first, so that it holds for any later tree.
    const auto best = solver->incumbent.best();
    const Input &input = solver->input;
    const bool is_news = best.cost < kInfinity && input.given_cost(best.cost) <= cutoff;
    // Costs are whole numbers here, and the search has passed over savings below its margin.
    const double passed_over = best.cost - solver->incumbent.margin + 1;
    return {had_work, input.given_cost(std::min(std::ceil(bound), passed_over)),
            solver->rounds_without_gain(),
            is_news ? tree_on(network, input.given_arcs(best.arcs)).branches() : Lists{}};
}

// Lets tests try each reduction alone, on whole costs and a problem that has a tree. It always gets
// the directed tests. If it is symmetric, it then gets those of `rules`, unless that is negative.
// Last, dual ascent removes the arcs of trees that cost more than `cutoff`. Returns the cost that
// was fixed, and the terminals, tails, heads and costs that are left.
CVSAP_KERNEL(steiner_shrink,
             (const Graph &graph, const Ints &terminals, int rules, double cutoff,
              const Limit &limit),
             double, Ints, Ints, Ints, Reals) {
    const Problem given{graph, terminals, false};
    const Input input(given, first_tree(given), 1, false);
    Problem left = input.base;
    if (left.symmetric && rules >= 0 && left.terminal_count() > 1)
        left = ExchangeTests(left, rules).run(limit);
    if (cutoff < kInfinity) {
        const Dual dual = dual_ascent(left, left.root(), Random(0), limit);
        left = within_cutoff(left, left.root(), dual, input.own_cost(cutoff));
    }
    return {input.given_cost(left.fixed_cost), left.terminals, left.graph.tail, left.graph.head,
            left.graph.weight};
}

// A bound on the cost of joining the terminals to the root, sites aside.
CVSAP_KERNEL(dual_ascent, (const Network &network, const Limit &limit), double) {
    return dual_ascent(problem_of(network), kRootNode, Random(0), limit).bound;
}
