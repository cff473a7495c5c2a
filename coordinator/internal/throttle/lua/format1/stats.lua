-- Counts tasks and workers.
--
-- Keys     those of store.lua
-- Request  none
-- Answer   watermark, awaited, the holds of the head, its ended slots, and for each type in use:
--            type, queued, scheduled, running, workers,
--            a count of tickets that may be the oldest, each after its order as 8 bytes,
--            its holds, its ended slots
--          Holds are a count, and for each: its name and duration.

if not trusted(0) then return {} end
local answer = { head.epoch, head.steps, head.mark, head.awaited }

local function append(values)
  for _, value in ipairs(values) do
    answer[#answer + 1] = value
  end
end

local function appendHolds(clock)
  setHold(clock, nil)
  local values = {}
  for hold, duration in pairs(clock.held or {}) do
    values[#values + 1], values[#values + 2] = hold, duration
  end
  append({ #values / 2 })
  append(values)
end

local function appendFronts(type, kind)
  local prefixes, fronts = { kind.queued > 0 and agePrefix(type) or nil }, {}
  for _, lane in ipairs(kind.lanes) do
    if lane.unkeyed > 0 then prefixes[#prefixes + 1] = keyQueuePrefix(type, lane, '') end
  end
  for _, prefix in ipairs(prefixes) do
    local entry = range(queue, prefix, '1')[1]
    fronts[#fronts + 1] = entry and sub(entry, #prefix + 1)
  end
  append({ #fronts })
  append(fronts)
end

appendHolds(head)
append({ head.ended or 0 })
local stored = call('HGETALL', kinds.key)
for i = 1, #stored, 2 do
  local type, kind, workers = stored[i], kinds.decode(stored[i + 1]), 0
  for _, poolID in ipairs(kind.pools) do
    workers = workers + get(state, POOL .. poolID).sessions
  end
  append({ type, kind.queued, kind.scheduled, kind.running, workers })
  appendFronts(type, kind)
  appendHolds(kind)
  append({ kind.ended or 0 })
end
return answer
