// The inner loops of the low-rank route. Each adds to its result. It is compiled once for each
// instruction set, under the name ENTRY.
#include "cores.hpp"
#include "export.hpp"
#include "images.hpp"

// Returns the kilobytes of work space that it needs. If it is given none, it does nothing else.
EXPORT int ENTRY(const void* record, Index loop, char* work) {
  Space space = {work};
  if (loop == kFibres) find_fibres(*static_cast<const Fibres*>(record), space);
  if (loop == kProjection) project(*static_cast<const Projection*>(record), space);
  if (loop == kSandwich) over_frequencies<false>(*static_cast<const Images*>(record), space);
  if (loop == kCombination) over_frequencies<true>(*static_cast<const Images*>(record), space);
  return space.used / 1024 + 1;
}
