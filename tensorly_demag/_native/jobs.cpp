// A list of independent jobs, each of which runs some loops of the low-rank route in turn.
#include "export.hpp"
#include "sharing.hpp"

// The kilobytes of work space that a thread needs.
EXPORT int measure_jobs(const void* record) {
  const Jobs& jobs = *static_cast<const Jobs*>(record);
  Index most = 0;
  for (const Run* run = jobs.runs; run < jobs.runs + jobs.starts[jobs.items.count]; run++) {
    most = greatest(most, run->entry(run->record, run->loop, nullptr));
  }
  return most;
}

EXPORT int run_jobs(void* record, Index thread, Index most) {
  Jobs& jobs = *static_cast<Jobs*>(record);
  const auto perform = [&](Index job, char* work) {
    const Run* const end = jobs.runs + jobs.starts[job + 1];
    for (const Run* run = jobs.runs + jobs.starts[job]; run < end; run++) {
      run->entry(run->record, run->loop, work);
    }
  };
  return work_through(jobs.items, thread, most, [](Index) { return 0; }, perform);
}
