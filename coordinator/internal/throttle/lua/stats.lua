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

local function appendOldest(name)
  local prefix = agePrefix(name)
  local entry = range(backlog, prefix, '1')[1]
  append(entry and { 1, sub(entry, #prefix + 1, #prefix + 8) .. sub(entry, #prefix + PLACE_BYTES + 1) } or { 0 })
end

appendHolds(head)
append({ head.ended })
local stored = call('HGETALL', types.key)
for i = 1, #stored, 2 do
  local name, type, workers = stored[i], unpackAll(stored[i + 1]), 0
  for _, fleetID in ipairs(type.fleets) do
    workers = workers + get(state, FLEET .. fleetID).sessions
  end
  append({ name, type.queued + type.standby, type.scheduled, type.running, workers })
  appendOldest(name)
  appendHolds(type)
  append({ type.ended })
end
return answer
