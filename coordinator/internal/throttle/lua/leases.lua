-- Leases and their batches.
--
-- A lease is stored in its ticket. A batch exists while it has slots. It counts
-- them in `size`, and names in `tickets` those that it has ever had a lease on: a
-- run of packed lists, which a release need not unpack.
--
-- Exports  touchedSessions, editSession, batchID, batchesOf, newBatch, noteTickets, findLease
-- Exports  leasesOf, addLease, free, returnBatch, markArrived, reconcile

touchedSessions = {} -- those whose room may have changed, in order and by id

function editSession(id)
  local session = touchedSessions[id]
  if not session then
    session = get(state, SESSION .. id)
    if session then touchedSessions[id], touchedSessions[#touchedSessions + 1] = session, session end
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

-- batchesOf returns the batches of a session, or of all sessions.
function batchesOf(sessionID)
  saveSet(index)
  local ids = range(index, sessionID and batchPrefix(sessionID) or BATCH, '-1')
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

-- leasesOf returns the tickets that a batch has a lease on, in order, and by their names the members.
function leasesOf(id)
  local leases, stored = {}, get(state, id).tickets
  local offset, names = 0, nil
  while offset ~= -1 do
    offset, names = cmsgpack.unpack_one(stored, offset)
    prefetch(tickets, names, 1)
    for _, name in ipairs(names) do
      local ticket = get(tickets, name)
      local at = ticket and findLease(ticket, id)
      if at and not leases[name] then leases[#leases + 1], leases[name] = name, ticket[at + 1] end
    end
  end
  return leases
end

-- occupy counts slots against every limit.
local function occupy(id, ticket, slots)
  local batch = get(state, id)
  local session = editSession(batch.session)
  head.running, session.used, batch.size = head.running + slots, session.used + slots, batch.size + slots
  countRunning(ticket, slots)
  if batch.size == 0 then
    put(state, id, false)
    list(index, id, false)
  end
end

-- addLease leases members of a ticket as part of a batch. It reports whether the
-- lease is new, in which case the caller must note the ticket in the batch.
function addLease(id, name, ticket, members, queue)
  local found = findLease(ticket, id)
  local at, held = found or #ticket + 1, found and ticket[found + 1] or NONE
  local added = without(members, held)
  if added ~= NONE then
    ticket[at], ticket[at + 1] = id, union(held, added)
    occupy(id, ticket, count(added))
    setWaiting(name, ticket, without(ticket[WAITING], added), queue)
  end
  return not found
end

-- free ends the lease of a batch on those of the members that it has. It puts them back in their
-- queue, or else drops all the members.
function free(id, name, members, putBack)
  local ticket = get(tickets, name)
  if not ticket then return end
  local at = findLease(ticket, id)
  local freed = at and common(ticket[at + 1], members) or NONE
  if freed ~= NONE then
    local slots, counts = count(freed), laneOf(ticket).counts
    occupy(id, ticket, -slots)
    ticket[at + 1] = without(ticket[at + 1], freed)
    if ticket[at + 1] == NONE then
      local last = #ticket
      ticket[at], ticket[at + 1] = ticket[last - 1], ticket[last]
      ticket[last - 1], ticket[last] = nil, nil
    end
    if putBack then
      ticket[RECHECK] = true
      return enqueue(name, ticket, freed)
    end
    head.ended, counts.ended = head.ended + slots, counts.ended + slots
  end
  if not putBack then drop(name, ticket, members) end
end

-- returnBatch returns the leases of a batch, except the members to keep, by ticket.
function returnBatch(id, keep)
  local leases = leasesOf(id)
  for _, name in ipairs(leases) do
    free(id, name, without(leases[name], keep[name] or NONE), true)
  end
end

function markArrived(id)
  local batch = get(state, id)
  if batch then batch.arrived = true end
end

local HELD_WIDTH = 5

-- reconcile makes the leases of a session agree with what its worker holds.
function reconcile(sessionID, holding, floor, demands)
  local stated, adopted = {}, {} -- by batch: members by ticket, and names of tickets
  prefetch(tickets, holding, HELD_WIDTH)
  for i = 1, #holding, HELD_WIDTH do
    local name, members, stamp, laneID, key = unpack(holding, i, i + HELD_WIDTH - 1)
    if members ~= NONE then
      local id = batchID(sessionID, stamp)
      if not stated[id] then
        stated[id], adopted[id] = {}, {}
        if not get(state, id) then newBatch(sessionID, stamp) end
        markArrived(id)
      end
      stated[id][name] = union(stated[id][name] or NONE, members)
      local ticket = get(tickets, name) or newTicket(name, openLane(laneID, demands[laneID]), key)
      if addLease(id, name, ticket, members) then table.insert(adopted[id], name) end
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
