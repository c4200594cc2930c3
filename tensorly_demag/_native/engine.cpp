// The steps of a call. It is compiled once for each instruction set
// and precision, under the name ENTRY.
//
// The items of all steps are numbered through. A thread takes the next one once every item of the
// earlier steps is done, and each item has a sum of its own.
#include "export.hpp"
#include "sharing.hpp"
#include "slab.hpp"

namespace {

CornerBlock corner_of(const Call& call, Index block) {
  const Corner& corner = call.plan->corner;
  if (block >= corner.blocks) return {};
  return {call.low + block * corner.pitch, corner.phases[block]};
}

// Takes the corner out of a block of the near stage. An energy needs nothing more of that block.
double gather(const Call& call, Index block, Complex* work) {
  const CornerBlock corner = corner_of(call, block);
  const Slab slab(call.plan->near, block, work, corner);
  slab.forward(InRows(call.input, block));
  const double sum = call.is_energy ? slab.multiply_all<true>() : (slab.gather_corner(), 0);
  pair_up<true>(call.plan->far.source, corner.values);
  return sum;
}

double far_block(const Call& call, Index block, Complex* work) {
  const Stage& stage = call.plan->far;
  const InLanes store = {call.wide + block * call.plan->corner.pitch};
  const Slab slab(stage, block, work);
  pair_up<false>(stage.source, store.values);
  slab.forward(store);
  if (call.is_energy) return slab.multiply_all<true>();
  slab.multiply_all<false>();
  slab.backward(store);
  pair_up<true>(stage.target, store.values);
  return 0;
}

void near_block(const Call& call, Index block, Complex* work) {
  const CornerBlock corner = corner_of(call, block);
  const Slab slab(call.plan->near, block, work, corner);
  pair_up<false>(call.plan->far.target, corner.values);
  slab.forward(InRows(call.input, block));
  slab.multiply_all<false>();
  slab.backward(InRows(call.output, block));
}

double perform(const Call& call, int step, Index item, Complex* work) {
  const Plan& plan = *call.plan;
  const Blocks low = {call.low, plan.corner.blocks}, wide = {call.wide, plan.far.blocks};
  switch (step) {
    case kForward:
      return lead_forward(call, item, work);
    case kGather:
      return gather(call, item, work);
    case kWiden:
      map_lead(plan.corner, plan.corner.forward, low, wide, plan.far.source.count, item);
      return 0;
    case kFar:
      return far_block(call, item, work);
    case kNarrow:
      map_lead(plan.corner, plan.corner.backward, wide, low, plan.far.target.count, item);
      return 0;
    case kNear:
      near_block(call, item, work);
      return 0;
    default:
      return lead_backward(call, item, work);
  }
}

}  // namespace

EXPORT int ENTRY(void* record, Index thread, Index most) {
  Call& call = *static_cast<Call*>(record);
  const auto step_of = [&](Index item) {
    int step = 0;
    while (item >= call.ends[step]) step++;
    return step;
  };
  const auto first_of_step = [&](Index item) {
    const int step = step_of(item);
    return step ? call.ends[step - 1] : 0;
  };
  return work_through(call.items, thread, most, first_of_step, [&](Index item, char* work) {
    call.sums[item] =
        perform(call, step_of(item), item - first_of_step(item), reinterpret_cast<Complex*>(work));
  });
}
