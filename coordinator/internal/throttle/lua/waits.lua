-- Wait lists. A lane or a queue that cannot start a task waits at the one scope that is in
-- its way, its `gate`. No step looks at it again until that scope has room. A crew whose
-- workers are full gets a scope of its own for this, for as long as lanes wait there.
--
-- Exports  rank, RANK_BYTES, crewGate, touchCrewsOf, changeCrews, isOpen, park, unpark, firstWaiters

local WAITER, CREW = 'w', 'c' -- prefixes in the index. The second also starts the id of a crew's scope.

-- rank returns bytes that sort the lane or queue that should be served first to the front.
function rank(priority, turn, serial)
  return struct.pack('>Hdd', 255 - priority, turn, serial)
end
RANK_BYTES = 18

function crewGate(crew)
  local gate = get(scopes, CREW .. redis.sha1hex(pack(head.crews, crew.fleets, crew.except, crew.sessions)))
  gate.crew, gate.crewVersion = crew, head.crews
  return gate
end

local GATE_BYTES = 41

-- listCrew lists a crew's gate under each of its fleets and sessions, or takes it off those lists.
local function listCrew(gate, present)
  local crew = gate.crew
  for _, members in ipairs({ crew.fleets, crew.sessions, isEmpty(crew) and { '' } or nil }) do
    for _, member in ipairs(members) do
      list(index, CREW .. pack(member) .. gate.id, present)
    end
  end
  head.crewGates = head.crewGates + (present and 1 or -1)
end

local function touchCrewsUnder(prefix)
  if head.crewGates == 0 then return end
  saveSet(index)
  local entries, ids = range(index, prefix, '-1'), {}
  for i = 1, #entries do -- from another one in each step, as only the first few may get the room
    ids[i] = sub(entries[(i + head.steps) % #entries + 1], -GATE_BYTES)
  end
  prefetch(scopes, ids, 1)
  for _, id in ipairs(ids) do
    touch(get(scopes, id))
  end
end

-- touchCrewsOf is for a fleet or a session that has got room.
function touchCrewsOf(member)
  touchCrewsUnder(CREW .. pack(member))
end

-- changeCrews makes all lanes find their crews anew, also those that wait for one.
function changeCrews()
  head.crews = head.crews + 1
  touchCrewsUnder(CREW)
end

function isOpen(gate)
  if gate.crew then return gate.crewVersion ~= head.crews or roomOf(gate.crew) > 0 end
  return allowance(gate) > 0
end

local function countWaiter(gate, waiter, waiterRank, present)
  list(index, WAITER .. pack(gate.id) .. waiterRank .. waiter.id, present)
  gate.waiters = gate.waiters + (present and 1 or -1)
  if gate.crew and gate.waiters == (present and 1 or 0) then listCrew(gate, present) end
  touch(gate)
end

function park(waiter, waiterRank, gate)
  waiter.gate = gate.id
  countWaiter(gate, waiter, waiterRank, true)
end

function unpark(waiter, waiterRank)
  countWaiter(get(scopes, waiter.gate), waiter, waiterRank, false)
  waiter.gate = nil
end

-- firstWaiters returns the ids of the first few lanes or queues that wait at a gate.
function firstWaiters(gate, count)
  saveSet(index)
  local prefix = WAITER .. pack(gate.id)
  local ids = range(index, prefix, count)
  for i, entry in ipairs(ids) do
    ids[i] = sub(entry, #prefix + RANK_BYTES + 1)
  end
  return ids
end
