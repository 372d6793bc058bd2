-- Counts a request under every key or none. ARGV: for each key its limit, its period (ms), and the
-- replica's backlog: the requests that Redis has not counted, all of them, and the time left (ms).
-- Last comes 1, or 0 only to ask for room.
-- Returns 0, or for the full key that ends last: its time left (ms) * 256 + its index.
local refusal = 0
for place, key in ipairs(KEYS) do
  local limit, _, unshared, used, left = unpack(ARGV, 5 * place - 4, 5 * place)
  if unshared ~= '0' and left ~= '0' and not redis.call('SET', key, used, 'PX', left, 'NX') then
    redis.call('INCRBY', key, unshared)
  end
  if tonumber(redis.call('GET', key) or 0) >= tonumber(limit) then
    refusal = math.max(refusal, math.max(redis.call('PTTL', key), 1) * 256 + place - 1)
  end
end
if refusal > 0 or ARGV[#ARGV] == '0' then
  return refusal
end
for place, key in ipairs(KEYS) do
  if redis.call('INCR', key) == 1 then
    redis.call('PEXPIRE', key, ARGV[5 * place - 3])
  end
end
return 0
