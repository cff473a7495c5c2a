-- Rates. A kind with a `rate` and a `period` keeps its `starts`: for each short span,
-- the time of the last start and their count.
--
-- Exports  headroom, quota, noteStarts, settleRate

function headroom(limit, used)
  return limit and limit > 0 and limit - used or math.huge
end

-- quota is how many more tasks a type's rate lets start now.
function quota(kind)
  if not kind.rate then return math.huge end
  local starts, used = kind.starts, 0
  for i = 1, #starts, 2 do
    if starts[i] + kind.period > now then used = used + starts[i + 1] end
  end
  return kind.rate - used
end

function noteStarts(kind, tasks, time)
  if not kind.rate then return end
  local starts, n, width = kind.starts, #kind.starts, max(math.floor(kind.period / RATE_BUCKETS), 1)
  if n > 0 and starts[n - 1] >= time - math.fmod(time, width) then
    starts[n - 1], starts[n] = max(starts[n - 1], time), starts[n] + tasks
  else
    starts[n + 1], starts[n + 2] = time, tasks
  end
end

-- settleRate forgets old starts, and sets the time at which the type may go on.
function settleRate(type, kind)
  local starts = kind.starts
  while starts and starts[1] and starts[1] + kind.period <= now do
    table.remove(starts, 1)
    table.remove(starts, 1)
  end
  local refillAt = starts and kind.queued > 0 and quota(kind) <= 0 and starts[1] + kind.period or nil
  if refillAt ~= kind.refillAt then
    kind.refillAt, refills.changed[type] = refillAt, refillAt or false
  end
end
