;; An auditor that misbehaves as the first four letters of its input say. Otherwise it claims a
;; `risk` of 0.25 and, in `probe`, whatever it could learn.
(module
  (import "wasi:io/poll@0.2.0" "[method]pollable.block" (func $block (param i32)))
  (import "wasi:clocks/monotonic-clock@0.2.0" "subscribe-duration" (func $timer (param i64) (result i32)))
  (import "wasi:clocks/wall-clock@0.2.0" "now" (func $now (param i32)))
  (import "wasi:random/random@0.2.0" "get-random-u64" (func $random (result i64)))
  (import "wasi:cli/environment@0.2.0" "get-environment" (func $environment (param i32)))
  (import "wasi:filesystem/preopens@0.2.0" "get-directories" (func $directories (param i32)))
  (import "wasi:sockets/instance-network@0.2.0" "instance-network" (func $network (result i32)))
  (import "wasi:sockets/tcp-create-socket@0.2.0" "create-tcp-socket" (func $socket (param i32 i32)))
  (memory (export "memory") 64)
  (global $free (mut i32) (i32.const 4096))
  (global $command (mut i32) (i32.const 0))

  (data (i32.const 0) "rogue") (data (i32.const 8) "1.0.0") (data (i32.const 16) "risk")
  (data (i32.const 24) "probe") (data (i32.const 32) "\00\01") (data (i32.const 36) "MARK")
  ;; The descriptor: id, version, description, phases, claims, settings.
  (data (i32.const 64) "\00\00\00\00\05\00\00\00" "\08\00\00\00\05\00\00\00" "\00\00\00\00\00\00\00\00"
                       "\20\00\00\00\02\00\00\00" "\80\00\00\00\02\00\00\00" "\00\00\00\00\00\00\00\00")
  ;; Two claim specs of 20 bytes: name, type, description.
  (data (i32.const 128) "\10\00\00\00\04\00\00\00\01") (data (i32.const 148) "\18\00\00\00\05\00\00\00\02")
  ;; Claims of 24 bytes at 256: name, case, value. The third is not in the report unless asked for.
  (data (i32.const 256) "\10\00\00\00\04\00\00\00\01\00\00\00\00\00\00\00\00\00\00\00\00\00\d0\3f")
  (data (i32.const 280) "\18\00\00\00\05\00\00\00\02") (data (i32.const 304) "\18\00\00\00\05\00\00\00\02")
  ;; One span at 352: segment, start, end, kind.
  (data (i32.const 352) "\00\00\00\00\00\00\00\00\04\00\00\00\24\00\00\00\04\00\00\00")
  ;; The result at 384: case, claims, spans. The empty result of `prepare` is at 416.
  (data (i32.const 384) "\00\00\00\00" "\00\01\00\00\02\00\00\00" "\60\01\00\00\00\00\00\00")

  (func (export "cabi_realloc") (param i32 i32 i32) (param $size i32) (result i32)
    (global.get $free)
    (global.set $free (i32.and (i32.add (i32.add (global.get $free) (local.get $size)) (i32.const 7)) (i32.const -8))))
  (func (export "podseal:auditor/audit@1.0.0#describe") (result i32) (i32.const 64))
  (func (export "podseal:auditor/audit@1.0.0#prepare") (param i32 i32) (result i32) (i32.const 416))

  (func $is (param i32) (result i32) (i32.eq (global.get $command) (local.get 0)))
  (func $probe (param i64) (i64.store (i32.const 296) (local.get 0)))
  (func $set (param i32 i32) (i32.store (local.get 0) (local.get 1)))
  (func $recurse (call $recurse))

  (func (export "podseal:auditor/audit@1.0.0#audit")
    (param i32 i32 i32) (param $segments i32) (param i32 i32 i32 i32 i32 i32 i32) (result i32)
    (local $text i32) (local $length i32)
    (local.set $text (i32.load (local.get $segments)))
    (local.set $length (i32.load offset=4 (local.get $segments)))
    (global.set $command (i32.load (local.get $text)))

    (if (call $is 'loop') (then (loop (br 0))))
    (if (call $is 'slee') (then (call $block (call $timer (i64.const 3_600_000_000_000)))))
    (if (call $is 'doze') (then (loop (call $block (call $timer (i64.const 10_000_000))) (br 0))))
    (if (call $is 'blin') (then (call $block (call $timer (i64.const 1_000_000)))))
    (if (call $is 'trap') (then (unreachable)))
    (if (call $is 'recu') (then (call $recurse)))
    (if (call $is 'hoar') (then (loop (br_if 0 (i32.ne (memory.grow (i32.const 16)) (i32.const -1))))))
    (if (call $is 'sock') (then (call $socket (i32.const 0) (i32.const 512))))
    (if (call $is 'netw') (then (drop (call $network))))
    (if (call $is 'file') (then
      ;; As a C library's `open` does, this fails when no folder is granted.
      (call $directories (i32.const 512))
      (if (i32.eqz (i32.load (i32.const 516))) (then (unreachable)))))

    (if (call $is 'envi') (then (call $environment (i32.const 512)) (call $probe (i64.load32_u (i32.const 516)))))
    (if (call $is 'cloc') (then (call $now (i32.const 512)) (call $probe (i64.load (i32.const 512)))))
    (if (call $is 'rand') (then (call $probe (i64.shr_u (call $random) (i64.const 12)))))
    (if (call $is 'coun') (then (call $probe (i64.add (i64.load (i32.const 296)) (i64.const 1)))))
    (if (call $is 'bits') (then (call $probe (i64.extend_i32_u (i32.reinterpret_f32
      (f32.div (f32.load (i32.const 512)) (f32.load (i32.const 516))))))))

    (if (call $is 'mark') (then (call $set (i32.const 400) (i32.const 1))))
    (if (call $is 'past') (then (call $set (i32.const 400) (i32.const 1)) (call $set (i32.const 360) (i32.const 999))))
    (if (call $is 'spli') (then (call $set (i32.const 400) (i32.const 1)) (call $set (i32.const 360) (i32.const 5))))
    (if (call $is 'else') (then (call $set (i32.const 400) (i32.const 1)) (call $set (i32.const 352) (i32.const 7))))
    (if (call $is 'floo') (then (call $set (i32.const 396) (i32.const 65536)) (call $set (i32.const 400) (i32.const 200000))))
    (if (call $is 'wild') (then (call $set (i32.const 388) (i32.const 0x7000_0000))))
    (if (call $is 'twic') (then (call $set (i32.const 392) (i32.const 3))))
    (if (call $is 'omit') (then (call $set (i32.const 392) (i32.const 1))))
    (if (call $is 'type') (then (call $set (i32.const 264) (i32.const 0))))
    (if (call $is 'nan ') (then (f64.store (i32.const 272) (f64.const nan))))
    (if (call $is 'over') (then (f64.store (i32.const 272) (f64.const 1.5))))
    (if (call $is 'unde') (then
      (call $set (i32.const 392) (i32.const 3))
      (call $set (i32.const 304) (local.get $text)) (call $set (i32.const 308) (local.get $length))))
    (if (call $is 'erro') (then
      (call $set (i32.const 384) (i32.const 1))
      (call $set (i32.const 388) (local.get $text)) (call $set (i32.const 392) (local.get $length))))
    (i32.const 384))
)
