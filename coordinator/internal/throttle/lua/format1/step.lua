-- Applies a step.
--
-- Keys     those of store.lua
-- Request  the fields of a Step in their order. A list is flat, and false stands for nil.
-- Answer   watermark, issued, wake,
--          a count of expired sessions, and their ids,
--          a count of batches, and for each: session, worker, stamp,
--            a count of grants, and for each: ticket, members, recheck

local epoch, limits, receipts, bounces, releases, drops, offers, sweep, beat, extensions, removals = unpackAll(ARGV[4])

-- Only steps can free memory, so a full Redis must take those that add no tickets.
if #offers / 10 <= #releases / 5 then ignoreMaxmemory(state.key) end

if not trusted(epoch) then return {} end
head.steps = head.steps + 1

if limits and above(limits[1], head.revision) then setLimits(unpack(limits)) end
for i = 1, #receipts, 2 do
  markArrived(batchID(receipts[i], receipts[i + 1]))
end
for i = 1, #bounces, 2 do
  bounce(bounces[i], bounces[i + 1])
end
prefetch(tickets, releases, 5)
for i = 1, #releases, 5 do
  local name, members, sessionID, stamp, putBack = unpack(releases, i, i + 4)
  free(batchID(sessionID, stamp), name, members, putBack)
  local ticket = not putBack and get(tickets, name)
  if ticket then drop(name, ticket, members) end
end
prefetch(tickets, drops, 2)
for i = 1, #drops, 2 do
  local ticket = get(tickets, drops[i])
  if ticket then drop(drops[i], ticket, drops[i + 1]) end
end
prefetch(tickets, offers, 10)
for i = 1, #offers, 10 do
  offer(unpack(offers, i, i + 9))
end
if sweep and sweep[1] == head.epoch and sweep[2] <= head.mark then
  head.mark = max(head.mark, sweep[3])
end
if beat then heartbeat(unpack(beat)) end
for i = 1, #extensions, 2 do
  extend(extensions[i], extensions[i + 1])
end
for i = 1, #removals do
  remove(removals[i])
end

promote()
refill()
local expired = expire()
settleSessions()
settleKinds()
dispatch()
saveAll()

local soonest = budget == 0 and now or min(head.nextDue or math.huge, head.nextAlarm or math.huge, head.nextRefill or math.huge)
local wake = soonest == math.huge and 0 or max(soonest - now, 1)
local beating = beat and sessions[beat[1]]

local answer = { head.epoch, head.steps, head.mark, beating and beating.issued or 0, wake, #expired }
for _, id in ipairs(expired) do
  answer[#answer + 1] = id
end
local n = #answer + 1
answer[n] = #drafts
for _, draft in ipairs(drafts) do
  local batch = draft.batch
  answer[n + 1], answer[n + 2], answer[n + 3], answer[n + 4] =
    batch.session, sessions[batch.session].worker, batch.stamp, #draft.names
  n = n + 4
  for _, name in ipairs(draft.names) do
    local ticket = tickets.cache[name]
    answer[n + 1], answer[n + 2], answer[n + 3] = name, ticket[findLease(ticket, draft.id) + 1], ticket[RECHECK] and 1 or 0
    n = n + 3
  end
end
return answer
