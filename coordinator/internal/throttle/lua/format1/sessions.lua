-- Sessions and their pools.
--
-- A pool is the sessions that have the same types and `priority`, and are all `warm`
-- for something or all not. Lanes without requirements are matched with pools, so
-- they cost the same for any number of workers. It counts its `sessions` and their
-- `room`.
--
-- A session is awaited until its first heartbeat gives it a `pool`. Its `turn` is
-- when it was last served, and `listed` is the turn under which it is among the
-- open ones, if it has room.
--
-- Exports  settleSession, settleSessions, extend, await, heartbeat, bounce, remove, expire
-- Exports  saveAll

-- settleSession brings the pool up to date with a session's room and turn.
function settleSession(id, session)
  local room = session.expired and 0 or max(session.capacity - session.used, 0)
  local turn = room > 0 and session.turn or nil
  if room == session.room and turn == session.listed then return end
  local pool = get(state, POOL .. session.pool)
  if turn ~= session.listed then
    if session.listed then list(open, session.pool .. sortable(session.listed) .. id, false) end
    if turn then list(open, session.pool .. sortable(turn) .. id, true) end
  end
  pool.room, head.room = pool.room + room - session.room, head.room + room - session.room
  session.room, session.listed = room, turn
  put(state, POOL .. session.pool, pool)
end

function settleSessions()
  for id, session in pairs(sessions) do
    settleSession(id, session)
  end
end

-- setMember puts a session in its pool, or takes it out.
local function setMember(id, session, member)
  local pool, types = get(state, POOL .. session.pool), get(state, POOL_TYPES .. session.pool)
  local ids = get(state, POOL_SESSIONS .. session.pool) or {}
  if member then table.insert(ids, id) else removeFrom(ids, id) end
  pool.sessions = #ids
  put(state, POOL .. session.pool, pool)
  put(state, POOL_SESSIONS .. session.pool, #ids > 0 and ids)
  prefetch(kinds, types, 1)
  for _, type in ipairs(types) do
    refit(type, id, session, member)
  end
end

local function join(id, session, poolID, packedTypes, priority)
  if not get(state, POOL .. poolID) then
    local types = unpackAll(packedTypes)
    put(state, POOL .. poolID, { room = 0, priority = priority, warm = session.warmth ~= '' or nil })
    put(state, POOL_TYPES .. poolID, types)
    prefetch(kinds, types, 1)
    for _, type in ipairs(types) do
      table.insert(editKind(type).pools, poolID)
    end
  end
  session.pool = poolID
  setMember(id, session, true)
end

local function closePool(poolID)
  for _, type in ipairs(get(state, POOL_TYPES .. poolID)) do
    removeFrom(editKind(type).pools, poolID)
  end
  put(state, POOL .. poolID, false)
  put(state, POOL_TYPES .. poolID, false)
end

-- leave takes a session out of its pool, or out of the awaited if it has none.
local function leave(id, session)
  if not session.pool then
    head.awaited = head.awaited - 1
    return
  end
  session.capacity = 0
  settleSession(id, session)
  setMember(id, session, false)
  if get(state, POOL .. session.pool).sessions == 0 then closePool(session.pool) end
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
    put(state, SESSION .. id, { capacity = 0, used = 0, room = 0, issued = 0, expiry = now })
    head.awaited = head.awaited + 1
    alarms.changed[id] = now
  end
  extend(id, duration)
end

function heartbeat(id, worker, seq, epoch, poolID, packedTypes, priority, labels, warmth, capacity, lease, holding, floor)
  local session = editSession(id)
  if session and session.pool and not above(seq, session.seq) then return end
  if epoch ~= head.epoch then return extend(id, lease) end
  await(id, lease)
  session = editSession(id)
  if not session.pool then
    head.joined = head.joined + 1
    session.turn = head.joined
  end
  session.warmth = warmth
  if session.pool ~= poolID or session.labels ~= labels then
    leave(id, session)
    session.labels = labels
    join(id, session, poolID, packedTypes, priority)
  end
  session.worker, session.seq, session.capacity = worker, seq, capacity
  reconcile(id, holding, floor)
end

function bounce(id, stamp)
  if get(state, batchID(id, stamp)) then returnBatch(batchID(id, stamp), {}) end
  local session = editSession(id)
  if session then session.capacity = 0 end
end

function remove(id)
  local session = editSession(id)
  if not session then return end
  for _, batch in ipairs(batchesOf(id)) do
    returnBatch(batch, {})
  end
  leave(id, session)
  sessions[id], alarms.changed[id] = nil, false
  put(state, SESSION .. id, false)
end

-- expire closes the sessions whose alarm has come, and returns them.
function expire()
  saveTimes(alarms, head, 'nextAlarm')
  if not head.nextAlarm or head.nextAlarm > now then return {} end
  local ids = call('ZRANGE', alarms.key, '-inf', now, 'BYSCORE')
  for _, id in ipairs(ids) do
    editSession(id).expired = true
    alarms.changed[id] = now + REAP_INTERVAL
  end
  return ids
end

-- saveAll ends a script that changes the state.
function saveAll()
  settleKinds()
  setHold(head, head.ready > 0 and headroom(head.maxRunning, head.running) <= 0 and 'global_limit' or nil)
  saveSet(index)
  saveSet(queue)
  saveSet(roundRobins)
  saveSet(open)
  saveTimes(refills, head, 'nextRefill')
  saveTimes(scheduled, head, 'nextDue')
  saveTimes(alarms, head, 'nextAlarm')
  saveHash(tickets)
  saveHash(keys)
  saveHash(kinds)
  saveHead()
end
