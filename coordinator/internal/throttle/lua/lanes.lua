-- Lanes. A lane is the tickets that have the same demand: `type`, `priority`, `env`, `requires`,
-- `step` and `avoid`. It exists while it has `tickets`. One without a priority holds tickets
-- that are known only from heartbeats.
--
-- It counts its `queued` tasks, the `ready` queues in its round robin, and in `readyTasks` their
-- tasks, of which `unkeyed` have no key. While it has a ready queue, it is either `listed` among
-- the ready lanes or waits at a gate. Lanes of one priority are served by their `turn`.
--
-- Exports  lanes, LANE_BYTES, READY, openLane, applyRules, touchedLanes, touchLane, laneRank
-- Exports  precedes, laneBlocker, freshLanes, parkLane, withdrawLane, placeLane

LANE_BYTES = 12 -- of an id
READY = 'r' -- the prefix of ready lanes in the index

function laneRank(lane)
  return rank(lane.priority, lane.turn, lane.serial)
end

-- precedes compares lanes as their ranks do.
function precedes(a, b)
  if a.priority ~= b.priority then return a.priority > b.priority end
  return a.turn < b.turn or a.turn == b.turn and a.serial < b.serial
end

-- applyRules finds the scopes that a lane's tasks count in, and those among them that limit each key.
function applyRules(lane)
  local scope = get(scopes, TYPE_SCOPE .. lane.type)
  lane.scopes, lane.keyScopes, lane.byKey = { scope }, scope.rule.perKey and { scope }, {}
end

local function attach(lane, id)
  lane.id, lane.counts = id, get(types, lane.type)
  lane.savedRank, lane.savedReady = lane.listed and laneRank(lane), lane.ready
  applyRules(lane)
  return lane
end

local function decode(stored, id)
  return stored and attach(unpackAll(stored), id)
end

local function encode(lane)
  local newRank = lane.listed and laneRank(lane)
  if newRank ~= lane.savedRank then
    relist(index, READY, lane.savedRank and lane.savedRank .. lane.id, newRank and newRank .. lane.id)
  end
  if lane.tickets == 0 then
    lane.counts.lanes = lane.counts.lanes - 1
    return false
  end
  if not lane.requires and not lane.avoid then lane.crew, lane.crewVersion = nil, nil end -- cheaper to find than to store
  lane.id, lane.counts, lane.scopes, lane.keyScopes, lane.byKey, lane.savedRank, lane.savedReady, lane.round, lane.touched = nil
  return pack(lane)
end

lanes = newHash(KEYS[4], decode, encode)

-- openLane finds a lane, or makes it from its packed demand.
function openLane(id, demand)
  local lane = get(lanes, id)
  if not lane then
    lane = unpackAll(demand)
    lane.tickets, lane.queued, lane.ready, lane.readyTasks, lane.unkeyed = 0, 0, 0, 0, 0
    put(lanes, id, attach(lane, id))
    lane.counts.lanes = lane.counts.lanes + 1
  end
  return lane
end

touchedLanes = {} -- those that may have to be listed, parked or withdrawn

function touchLane(lane)
  if not lane.touched then
    lane.touched, touchedLanes[#touchedLanes + 1] = true, lane
  end
end

-- setReason counts a lane under what it waits for, or under nothing.
local function setReason(lane, reason)
  local waiting, old = lane.counts.waiting, lane.reason
  if old then waiting[old] = waiting[old] > 1 and waiting[old] - 1 or nil end
  if reason then waiting[reason] = (waiting[reason] or 0) + 1 end
  head.busy = head.busy + (reason == 'busy' and 1 or 0) - (old == 'busy' and 1 or 0)
  lane.reason = reason
end

-- laneBlocker returns the gate that keeps all of a lane's tasks from starting and its reason, or nil.
-- Workers that are only full are not looked at.
function laneBlocker(lane)
  local crew = crewOf(lane)
  if isEmpty(crew) then return crewGate(crew), 'labels' end
  for _, scope in ipairs(lane.scopes) do
    if allowance(scope) <= 0 then return scope, reasonOf(scope) end
  end
end

function parkLane(lane, gate, reason)
  park(lane, laneRank(lane), gate)
  setReason(lane, reason)
end

-- freshLanes holds the lanes that this script has listed, best first, from `at` on. An entry
-- counts only while its lane is still listed with that turn.
freshLanes = { at = 1 }

local function enlist(lane)
  local at = #freshLanes + 1
  while at > freshLanes.at and precedes(lane, freshLanes[at - 1]) do
    at = at - 1
  end
  table.insert(freshLanes, at, { lane = lane, priority = lane.priority, turn = lane.turn, serial = lane.serial })
  lane.listed, head.ready = true, head.ready + 1
  setReason(lane, 'busy')
end

-- withdrawLane takes a lane out of the ready ones, or away from its gate.
function withdrawLane(lane)
  if lane.gate then unpark(lane, laneRank(lane)) end
  if lane.listed then lane.listed, head.ready = nil, head.ready - 1 end
end

-- takeTurn gives a turn to a lane that has just got tasks. The type remembers when it was last
-- served. A lane with requirements or an environment starts behind all others instead, because
-- a stream of new ones would starve them.
local function takeTurn(lane)
  head.turn = head.turn + 1
  lane.turn, lane.serial = (lane.requires or lane.env) and head.turn or lane.counts.turn - 1, head.turn
end

-- placeLane puts a lane where it belongs, unless it is there already.
function placeLane(lane)
  if lane.ready == 0 then
    withdrawLane(lane)
    setReason(lane, lane.queued > 0 and 'key_limit' or nil)
    if lane.queued == 0 then lane.turn, lane.serial = nil, nil end
  elseif not lane.listed and not lane.gate then
    if not lane.turn then takeTurn(lane) end
    local gate, reason = laneBlocker(lane)
    if gate then parkLane(lane, gate, reason) else enlist(lane) end
  end
end
