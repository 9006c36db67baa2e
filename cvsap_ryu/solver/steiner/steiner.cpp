// The kernels for instances that are plain Steiner arborescence problems.
#include "bindings/kernel.hpp"
#include "steiner/solver.hpp"

using namespace cvsap;
using namespace cvsap::steiner;

namespace {

Problem problem_of(const Graph &graph, int root, Ints terminals) {
    terminals.insert(terminals.begin(), root);
    return {graph, terminals, false};
}

Tree first_tree(const Problem &problem) {
    return grow_tree(problem.graph, problem.terminals, problem.root(), problem.graph.weight);
}

// There is no solver if a terminal cannot reach the root.
using MaybeSolver = std::optional<Solver>;

}  // namespace

CVSAP_KERNEL(steiner_solver,
             (const Graph &graph, int root, const Ints &terminals, double step, double resolution,
              double cost_to_beat, int methods, uint64_t seed, const Limit &limit),
             Owned<MaybeSolver>) {
    const Problem given = problem_of(graph, root, terminals);
    auto solver = std::make_unique<MaybeSolver>();
    if (const Tree first = first_tree(given); first.cost < kInfinity)
        solver->emplace(given, first, step, resolution, cost_to_beat, methods, seed, limit);
    return solver;
}

// Step 0 only looks, step 1 starts the search, and step 2 gives one method a turn. Returns whether
// there was anything to do, a bound on all trees, the heuristic's rounds without a gain, and the
// arcs of the best tree if it is within `cutoff`.
CVSAP_KERNEL(steiner_step, (MaybeSolver &solver, int step, double cutoff), bool, double, int,
             Ints) {
    if (!solver) return {false, kInfinity, 0, {}};
    if (step == 1) solver->start();
    const bool had_work = step < 2 || solver->work();
    const double bound = solver->bound();  // Read first, so that it holds for any later tree.
    const Tree best = solver->incumbent.best();
    const Input &input = solver->input;
    const bool is_news = best.cost < kInfinity && input.given_cost(best.cost) <= cutoff;
    // Costs are whole numbers here, and the search has passed over savings below its margin.
    const double passed_over = best.cost - solver->incumbent.margin + 1;
    return {had_work, input.given_cost(std::min(std::ceil(bound), passed_over)),
            solver->rounds_without_gain(), is_news ? input.given_arcs(best.arcs) : Ints{}};
}

// Lets tests try each reduction alone, on whole costs and a problem that has a tree. It always gets
// the directed tests. If it is symmetric, it then gets those of `rules`, unless that is negative.
// Last, dual ascent removes the arcs of trees that cost more than `cutoff`. Returns the cost that
// was fixed, and the terminals, tails, heads and costs that are left.
CVSAP_KERNEL(steiner_shrink,
             (const Graph &graph, const Ints &terminals, int rules, double cutoff,
              const Limit &limit),
             double, Ints, Ints, Ints, Reals) {
    const Problem given = problem_of(graph, terminals[0], terminals);
    const Input input(given, first_tree(given), 1);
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

// Returns the bound, the reduced costs, and the node sets whose cuts make up the bound.
CVSAP_KERNEL(dual_ascent, (const Graph &graph, int root, const Ints &terminals, const Limit &limit),
             double, Reals, Lists) {
    Lists sets;
    const auto on_raise = [&](const Ints &set, const Ints &, double) { sets.push_back(set); };
    const Dual dual =
        dual_ascent(problem_of(graph, root, terminals), root, Random(0), limit, on_raise);
    return {dual.bound, dual.reduced, sets};
}
