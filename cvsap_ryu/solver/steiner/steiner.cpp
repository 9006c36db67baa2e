// The kernels for instances that are plain Steiner arborescence problems.
#include "steiner/solver.hpp"

using namespace cvsap;
using namespace cvsap::steiner;

namespace {

constexpr int kRootNode = 0;

Problem problem_of(const GraphView &graph, int root, int terminal_count, const int *terminals) {
    Ints required{root};
    required.insert(required.end(), terminals, terminals + terminal_count);
    return {Graph(graph), required, false};
}

// There is no solver if a terminal cannot reach the root.
struct Handle {
    std::optional<Solver> solver;
};

// A bound on all trees, and the best one if it is within `cutoff`.
void add_news(const Solver &solver, double cutoff, Reply &reply) {
    const double bound = solver.bound();  // Read first, so that it holds for any later tree.
    const Tree best = solver.incumbent.best();
    const bool is_news = best.cost < kInfinity && solver.input.given_cost(best.cost) <= cutoff;
    // Costs are whole numbers here, and the search has passed over savings below its margin.
    const double passed_over = best.cost - solver.incumbent.margin + 1;
    reply.add_number(solver.input.given_cost(std::min(std::ceil(bound), passed_over)));
    reply.add_number(solver.rounds_without_gain());
    reply.add(is_news ? solver.input.given_arcs(best.arcs) : Ints{});
}

}  // namespace

extern "C" {

// The limit's flag must outlast the handle.
Handle *cvsap_steiner_new(const NetworkView *network, double step, double resolution,
                          double cost_to_beat, int methods, uint64_t seed,
                          const LimitView *limit) noexcept {
    try {
        const Problem given =
            problem_of(network->graph, kRootNode, network->terminal_count, network->member_node);
        const Tree first = grow_tree(given.graph, given.terminals, kRootNode, given.graph.weight);
        auto handle = std::make_unique<Handle>();
        if (first.cost < kInfinity)
            handle->solver.emplace(given, first, step, resolution, cost_to_beat, methods, seed,
                                   *limit);
        return handle.release();
    } catch (const std::exception &) {
        return nullptr;
    }
}

void cvsap_steiner_free(Handle *handle) { delete handle; }

// Step 0 only looks, step 1 starts the search, and step 2 gives one method a turn. Replies with
// whether there was anything to do, and the news.
const double *cvsap_steiner_step(Handle *handle, int step, double cutoff) {
    return answer([&](Reply &reply) {
        if (!handle->solver) {
            for (double number : {0.0, kInfinity, 0.0}) reply.add_number(number);
            return reply.add(Ints{});
        }
        if (step == 1) handle->solver->start();
        reply.add_number(step < 2 || handle->solver->work());
        add_news(*handle->solver, cutoff, reply);
    });
}

// For whole costs, and a problem that has a tree. It always gets the directed tests. If it is
// symmetric, it then gets those of `rules`, unless that is negative. Last, dual ascent removes the
// arcs of trees that cost more than `cutoff`. Replies with the cost that was fixed, and the
// terminals, tails, heads and costs that are left.
const double *cvsap_steiner_shrink(const GraphView *graph, int terminal_count, const int *terminals,
                                   int rules, double cutoff, const LimitView *view) {
    return answer([&](Reply &reply) {
        const Limit limit(*view);
        const Problem given = problem_of(*graph, terminals[0], terminal_count, terminals);
        const Input input(
            given, grow_tree(given.graph, given.terminals, given.root(), given.graph.weight), 1);
        Problem left = input.base;
        if (left.symmetric && rules >= 0 && left.terminal_count() > 1)
            left = ExchangeTests(left, rules).run(limit);
        if (cutoff < kInfinity) {
            const Dual dual = dual_ascent(left, left.root(), Random(0), limit);
            left = within_cutoff(left, left.root(), dual, input.own_cost(cutoff));
        }
        reply.add_number(input.given_cost(left.fixed_cost));
        reply.add(left.terminals);
        reply.add(left.graph.tail);
        reply.add(left.graph.head);
        reply.add(left.graph.weight);
    });
}

// Replies with the bound, the reduced costs, and the node sets whose cuts make up the bound.
const double *cvsap_dual_ascent(const GraphView *graph, int root, int terminal_count,
                                const int *terminals, const LimitView *limit) {
    return answer([&](Reply &reply) {
        std::vector<Ints> sets;
        const auto on_raise = [&](const Ints &set, const Ints &, double) { sets.push_back(set); };
        const Problem problem = problem_of(*graph, root, terminal_count, terminals);
        const Dual dual = dual_ascent(problem, root, Random(0), Limit(*limit), on_raise);
        reply.add_number(dual.bound);
        reply.add(dual.reduced);
        reply.add_lists(sets);
    });
}
}
