-- Leases and their batches.
--
-- A lease is stored in its ticket. A batch exists while it has slots. It counts
-- them in `size`, and names in `tickets` those that it has ever had a lease on: a
-- run of packed lists, which a release need not unpack. Standbys are in a batch of their
-- own, and move to an ordinary batch of the same stamp when they start.
--
-- Exports  touchedSessions, editSession, batchID, batchesOf, newBatch, noteTickets, findLease
-- Exports  leasesOf, addLease, start, release, returnBatch, markArrived, reconcile, STANDBY, signedStamp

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

STANDBY = '+' -- ends the id of a batch of standbys

-- signedStamp is how answers give the stamp of a batch: negative for standbys.
function signedStamp(batch)
  return batch.standby and -batch.stamp or batch.stamp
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
function newBatch(sessionID, stamp, standby)
  local id, session = batchID(sessionID, stamp) .. (standby and STANDBY or ''), editSession(sessionID)
  local batch = { session = sessionID, stamp = stamp, size = 0, tickets = '', standby = standby }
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
  local batch = state.records[id] or get(state, id)
  local session = touchedSessions[batch.session] or editSession(batch.session)
  batch.size = batch.size + slots
  if batch.standby then
    session.standby = session.standby + slots
  else
    head.running, session.used = head.running + slots, session.used + slots
  end
  countLeased(ticket, slots, batch.standby)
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

-- endLease ends the lease of a batch on those of the members that it has, and returns them.
local function endLease(id, ticket, members)
  local at = findLease(ticket, id)
  local ended = at and common(ticket[at + 1], members) or NONE
  if ended == NONE then return NONE end
  occupy(id, ticket, -count(ended))
  ticket[at + 1] = without(ticket[at + 1], ended)
  if ticket[at + 1] == NONE then
    local last = #ticket
    ticket[at], ticket[at + 1] = ticket[last - 1], ticket[last]
    ticket[last - 1], ticket[last] = nil, nil
  end
  return ended
end

local function putBack(name, ticket, members)
  if members ~= NONE then
    ticket[RECHECK] = true
    enqueue(name, ticket, members)
  end
end

-- release ends a session's lease on those of the members that it has. It puts them back in their
-- queue, or else drops all the members.
function release(name, members, sessionID, stamp, back)
  local id, ticket = batchID(sessionID, stamp), get(tickets, name)
  if not ticket then return end
  local freed = endLease(id, ticket, members)
  if ticket[LEASES] then freed = union(freed, endLease(id .. STANDBY, ticket, members)) end
  if back then return putBack(name, ticket, freed) end
  local counts, slots = laneOf(ticket).counts, count(freed)
  head.ended, counts.ended = head.ended + slots, counts.ended + slots
  drop(name, ticket, members)
end

-- start turns members of a standby lease into an ordinary one of the same stamp.
function start(name, members, sessionID, stamp)
  local id, ticket = batchID(sessionID, stamp), get(tickets, name)
  members = ticket and endLease(id .. STANDBY, ticket, members) or NONE
  if members == NONE then return end
  local batch = get(state, id) or newBatch(sessionID, stamp)
  batch.arrived = true
  if addLease(id, name, ticket, members) then noteTickets(batch, { name }) end
end

-- returnBatch returns the leases of a batch, except the members to keep, by ticket.
function returnBatch(id, keep)
  local leases = leasesOf(id)
  for _, name in ipairs(leases) do
    local ticket = get(tickets, name)
    putBack(name, ticket, endLease(id, ticket, without(leases[name], keep[name] or NONE)))
  end
end

function markArrived(id)
  for _, batch in ipairs({ get(state, id), get(state, id .. STANDBY) }) do
    if batch then batch.arrived = true end
  end
end

local HELD_WIDTH = 5

-- reconcile makes the leases of a session agree with what its worker holds.
function reconcile(sessionID, holding, floor, demands)
  local stated, adopted = {}, {} -- by batch: members by ticket, and names of tickets
  local hasStandbys = editSession(sessionID).standby > 0
  prefetch(tickets, holding, HELD_WIDTH)
  for i = 1, #holding, HELD_WIDTH do
    local name, members, stamp, laneID, key = unpack(holding, i, i + HELD_WIDTH - 1)
    if members ~= NONE then
      if hasStandbys then start(name, members, sessionID, stamp) end
      local id = batchID(sessionID, stamp)
      if not stated[id] then
        stated[id], adopted[id] = {}, {}
        local batch = get(state, id) or newBatch(sessionID, stamp)
        batch.arrived = true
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
