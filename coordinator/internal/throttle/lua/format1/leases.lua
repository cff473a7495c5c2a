-- Leases and their batches.
--
-- A lease is stored in its ticket. A batch exists while it has slots. It counts
-- them in `size`, and names in `tickets` those that it has ever had a lease on: a
-- run of packed lists, which a release need not unpack.
--
-- Exports  sessions, editSession, batchID, batchesOf, newBatch, noteTickets, findLease
-- Exports  leasesOf, addLease, free, returnBatch, markArrived, reconcile

sessions = {} -- those that this script has changed, by id

function editSession(id)
  local session = sessions[id]
  if not session then
    session = get(state, SESSION .. id)
    if session then
      sessions[id] = session
      put(state, SESSION .. id, session)
    end
  end
  return session
end

local function batchPrefix(sessionID)
  return BATCH .. pack(sessionID)
end

local lastSessionID, lastStamp, lastBatchID -- neighbours in a request mostly share a batch

-- batchID is a batch's field in the state, and its entry in the index.
function batchID(sessionID, stamp)
  if stamp ~= lastStamp or sessionID ~= lastSessionID then
    lastSessionID, lastStamp, lastBatchID = sessionID, stamp, batchPrefix(sessionID) .. sortable(stamp)
  end
  return lastBatchID
end

function batchesOf(sessionID)
  saveSet(index)
  local ids = range(index, batchPrefix(sessionID), '-1')
  prefetch(state, ids, 1)
  return ids
end

-- newBatch opens a batch, in which the caller must put a lease.
function newBatch(sessionID, stamp)
  local id, session = batchID(sessionID, stamp), editSession(sessionID)
  local batch = { session = sessionID, stamp = stamp, size = 0, tickets = '' }
  session.issued, head.clock = max(session.issued, stamp), max(head.clock, stamp)
  put(state, id, batch)
  list(index, id, true)
  return batch, id
end

function noteTickets(batch, names)
  batch.tickets = batch.tickets .. pack(names)
end

-- findLease returns where in a ticket the lease of a batch is.
function findLease(ticket, id)
  for i = LEASES, #ticket, 2 do
    if ticket[i] == id then return i end
  end
end

-- leasesOf returns the members that a batch holds, by ticket.
function leasesOf(id)
  local leases, stored = {}, get(state, id).tickets
  local offset, names = 0, nil
  while offset ~= -1 do
    offset, names = cmsgpack.unpack_one(stored, offset)
    prefetch(tickets, names, 1)
    for _, name in ipairs(names) do
      local ticket = get(tickets, name)
      local at = ticket and findLease(ticket, id)
      if at then leases[name] = ticket[at + 1] end
    end
  end
  return leases
end

-- occupy counts slots against every limit.
local function occupy(id, ticket, slots)
  local batch = get(state, id)
  local session = editSession(batch.session)
  head.running = head.running + slots
  countRunning(ticket, slots)
  session.used, batch.size = session.used + slots, batch.size + slots
  put(state, id, batch.size > 0 and batch)
  if batch.size == 0 then list(index, id, false) end
end

-- addLease leases members of a ticket as part of a batch. It reports whether the
-- lease is new, in which case the caller must note the ticket in the batch.
function addLease(id, name, ticket, members)
  local found = findLease(ticket, id)
  local at, held = found or #ticket + 1, found and ticket[found + 1] or NONE
  local added = without(members, held)
  if added ~= NONE then
    ticket[at], ticket[at + 1] = id, union(held, added)
    occupy(id, ticket, count(added))
    setWaiting(name, ticket, without(ticket[WAITING], added))
  end
  return not found
end

-- free ends the lease of a batch on those of the members that it has. Unless they
-- are put back, the caller must drop them from the ticket, if that is still there.
function free(id, name, members, putBack)
  local ticket = get(tickets, name)
  local at = ticket and findLease(ticket, id)
  members = at and common(ticket[at + 1], members) or NONE
  if members == NONE then return end
  local slots = count(members)
  occupy(id, ticket, -slots)
  if not putBack then
    local kind = editKind(ticket[TYPE])
    head.ended, kind.ended = (head.ended or 0) + slots, (kind.ended or 0) + slots
  end
  ticket[at + 1] = without(ticket[at + 1], members)
  if ticket[at + 1] == NONE then
    local last = #ticket
    ticket[at], ticket[at + 1] = ticket[last - 1], ticket[last]
    ticket[last - 1], ticket[last] = nil, nil
  end
  if putBack then
    ticket[RECHECK] = true
    enqueue(name, ticket, members)
  elseif ticket[WAITING] == NONE and not ticket[LEASES] then
    put(tickets, name, false)
  end
end

-- returnBatch returns the leases of a batch, except the members to keep, by ticket.
function returnBatch(id, keep)
  for name, members in pairs(leasesOf(id)) do
    free(id, name, without(members, keep[name] or NONE), true)
  end
end

function markArrived(id)
  local batch = get(state, id)
  if batch and not batch.arrived then
    batch.arrived = true
    put(state, id, batch)
  end
end

-- reconcile makes the leases of a session agree with what its worker holds.
function reconcile(sessionID, holding, floor)
  local stated, adopted = {}, {} -- by batch: members by ticket, and names of tickets
  prefetch(tickets, holding, 5)
  for i = 1, #holding, 5 do
    local name, members, stamp, type, key = unpack(holding, i, i + 4)
    if members ~= NONE then
      local id = batchID(sessionID, stamp)
      if not stated[id] then
        stated[id], adopted[id] = {}, {}
        if not get(state, id) then newBatch(sessionID, stamp) end
        markArrived(id)
      end
      stated[id][name] = union(stated[id][name] or NONE, members)
      if addLease(id, name, get(tickets, name) or newTicket(type, key), members) then
        table.insert(adopted[id], name)
      end
    end
  end
  for id, names in pairs(adopted) do
    if names[1] then noteTickets(get(state, id), names) end
  end
  for _, id in ipairs(batchesOf(sessionID)) do
    if get(state, id).stamp > floor then break end
    returnBatch(id, stated[id] or {})
  end
end
