-- Tells what keeps a ticket waiting.
--
-- Keys     those of store.lua
-- Request  the name of the ticket, not packed
-- Answer   the reason, or ''

if not trusted(0) then return {} end

local function keyReason(lane, key)
  for _, scope in ipairs(keyScopesOf(lane, key)) do
    if obstacle(scope) then return reasonOf(scope) end
  end
end

local function explain(ticket)
  if not ticket or ticket[WAITING] == NONE or ticket[DUE] ~= 0 then return '' end
  local lane = laneOf(ticket)
  local hold = typeHold(lane.counts)
  return head.awaited > 0 and 'recovering'
    or (hold == 'paused' or hold == 'no_worker') and hold
    or isEmpty(crewOf(lane)) and 'labels'
    or keyReason(lane, ticket[KEY])
    or hold
    or headroom(head.cap, head.running) <= 0 and 'global_limit'
    or 'busy'
end

return { head.epoch, head.steps, explain(get(tickets, ARGV[4])) }
