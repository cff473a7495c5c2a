-- Sessions and their fleets.
--
-- A fleet is the sessions that have the same skills (types and steps) and `priority`, and are all
-- `warm` for something or all not. It counts its `sessions` and their `room`.
--
-- A session is awaited until its first heartbeat gives it a `fleet`. Its `turn` is
-- when it was last served, and `listed` is the turn under which it is among the
-- open ones, if it has room.
--
-- Exports  OPEN, settleSession, extend, await, heartbeat, bounce, remove, expire

OPEN = 'o' -- the prefix of open sessions in the index

-- settleSession brings the fleet up to date with a session's room and turn.
function settleSession(session)
  local room = session.expired and 0 or max(session.capacity - session.used, 0)
  local turn = room > 0 and session.turn or nil
  if room == session.room and turn == session.listed then return end
  local fleet = get(state, FLEET .. session.fleet)
  if turn ~= session.listed then
    relist(index, OPEN .. session.fleet, session.listed and sortable(session.listed) .. session.id, turn and sortable(turn) .. session.id)
  end
  if session.room == 0 and room > 0 then
    touchCrewsOf(session.id)
    touchCrewsOf(session.fleet)
  end
  fleet.room, head.room = fleet.room + room - session.room, head.room + room - session.room
  session.room, session.listed = room, turn
end

-- setMember puts a session in its fleet, or takes it out.
local function setMember(session, member)
  local members, others = get(state, FLEET_MEMBERS .. session.fleet) or {}, {}
  for i = 1, #members, MEMBER_WIDTH do
    if members[i] ~= session.id then
      others[#others + 1], others[#others + 2], others[#others + 3] = members[i], members[i + 1], members[i + 2]
    end
  end
  if member then others[#others + 1], others[#others + 2], others[#others + 3] = session.id, session.worker, session.capacity > 0 end
  get(state, FLEET .. session.fleet).sessions = #others / MEMBER_WIDTH
  put(state, FLEET_MEMBERS .. session.fleet, #others > 0 and others)
  changeCrews()
end

local function join(session, fleetID, packedSkills, priority)
  if not get(state, FLEET .. fleetID) then
    local names, steps = unpackAll(packedSkills)
    put(state, FLEET .. fleetID, { room = 0, priority = priority, warm = session.warmth ~= '' or nil })
    put(state, FLEET_SKILLS .. fleetID, { types = names, steps = steps })
    prefetch(types, names, 1)
    for _, name in ipairs(names) do
      table.insert(get(types, name).fleets, fleetID)
    end
  end
  session.fleet = fleetID
  setMember(session, true)
end

local function closeFleet(fleetID)
  local names = get(state, FLEET_SKILLS .. fleetID).types
  prefetch(types, names, 1)
  for _, name in ipairs(names) do
    removeFrom(get(types, name).fleets, fleetID)
  end
  put(state, FLEET .. fleetID, false)
  put(state, FLEET_SKILLS .. fleetID, false)
end

-- leaveFleet takes a session out of its fleet, or out of the awaited if it has none.
local function leaveFleet(session)
  if not session.fleet then
    head.awaited = head.awaited - 1
    return
  end
  session.capacity = 0
  settleSession(session)
  setMember(session, false)
  if get(state, FLEET .. session.fleet).sessions == 0 then closeFleet(session.fleet) end
end

local function setCapacity(session, capacity)
  local wasTaking = session.capacity > 0
  session.capacity = capacity
  if wasTaking ~= (capacity > 0) then setMember(session, true) end
end

function extend(id, duration)
  local session = editSession(id)
  if session and now + duration > max(session.expiry, now) then
    session.expiry, session.expired = now + duration, nil
    alarms.changed[id] = session.expiry
  end
end

-- await opens a session, of which nothing is known until its first heartbeat.
function await(id, duration)
  if not editSession(id) then
    put(state, SESSION .. id, { id = id, capacity = 0, used = 0, standby = 0, room = 0, issued = 0, expiry = now })
    head.awaited = head.awaited + 1
    alarms.changed[id] = now
  end
  extend(id, duration)
end

function heartbeat(demands, id, worker, seq, epoch, fleetID, packedSkills, priority, labels, warmth, capacity, lease, holding, floor)
  local session = editSession(id)
  if session and session.fleet and not above(seq, session.seq) then return end
  if epoch ~= head.epoch then return extend(id, lease) end
  await(id, lease)
  session = editSession(id)
  if not session.fleet then
    head.joined = head.joined + 1
    session.turn = head.joined
  end
  session.warmth, session.seq = warmth, seq
  if session.fleet ~= fleetID or session.labels ~= labels or session.worker ~= worker then
    leaveFleet(session)
    session.labels, session.worker, session.capacity = labels, worker, capacity
    join(session, fleetID, packedSkills, priority)
  end
  setCapacity(session, capacity)
  reconcile(id, holding, floor, demands)
end

function bounce(id, stamp)
  for _, batch in ipairs({ batchID(id, stamp), batchID(id, stamp) .. STANDBY }) do
    if get(state, batch) then returnBatch(batch, {}) end
  end
  local session = editSession(id)
  if session then setCapacity(session, 0) end
end

function remove(id)
  local session = editSession(id)
  if not session then return end
  for _, batch in ipairs(batchesOf(id)) do
    returnBatch(batch, {})
  end
  leaveFleet(session)
  touchedSessions[id], alarms.changed[id] = nil, false
  put(state, SESSION .. id, false)
end

-- expire closes the sessions whose alarm has come, and returns them.
function expire()
  local ids = takeDue(alarms, head, 'nextAlarm', '-1')
  for _, id in ipairs(ids) do
    editSession(id).expired = true
    alarms.changed[id] = now + REAP_INTERVAL
  end
  return ids
end
