/* Moves the code that a running bridge seldom needs to the end of the program, so that it stays on disk.

   Linux maps 64 kB or more around each page that is used, so unused code between used code is resident too. A pattern
   that matches too much or nothing costs only memory: `benches/run 160` shows it.

   `_ZN3abc2de*` matches the functions of `abc::de`, and `_ZN*_?LT?abc..de..*` the trait methods of its types. The
   standard library comes compiled with the newer names that begin with `_R`. */
SECTIONS {
  .text.rare : {
    /* First, because the compiler merges small functions that are alike, so a few of these are used after all. */
    *(.text._ZN*_?LT?rustls* .text._ZN*_?LT?webpki..* .text._ZN*_?LT?ring..* .text._ZN*_?LT?toml_edit..*)
    /* Sorting more than a few items that are out of order. Each type has a copy, and few of them are used. */
    *(.text._ZN4core5slice4sort*9quicksort* .text._ZN4core5slice4sort6shared5pivot*)

    /* TLS. */
    *(.text._ZN6rustls* .text._ZN*_rustls[0-9]* .text._ZN*[0-9]rustls_* .text._ZN6webpki* .text._ZN4ring*)
    *(.text._ZN7rumqttc3tls*)
    *libring-*:*(.text .text.*)
    /* Backtraces. */
    *(.text._R*12backtrace_rs* .text._R*5gimli4read* .text._R*9addr2line[0-9]* .text._R*14rustc_demangle[0-9]*)
    *(.text._R*11miniz_oxide[0-9]*)
    /* Help, and the other subcommands. */
    *(.text._ZN12clap_builder6output13help_template*)
    *(.text._ZN13clap_complete* .text._ZN*_?LT?clap_complete..shells..*Generator*)
    *(.text._ZN11clap_mangen* .text._ZN4roff*)
    *(.text._ZN9hvac2mqtt3cli5addon* .text._ZN9hvac2mqtt3cli4demo* .text._ZN9hvac2mqtt3cli4dump*)
    *(.text._ZN9hvac2mqtt3cli4scan* .text._ZN9hvac2mqtt4scan* .text._ZN9hvac2mqtt4dump*)
    *(.text._ZN9hvac2mqtt3cli5units7execute* .text._ZN9hvac2mqtt3cli7drivers*)
    *(.text._ZN9hvac2mqtt3cli8simulate* .text._ZN9hvac2mqtt3cli4read7execute*)
    /* Sharing a bus. */
    *(.text._ZN9hvac2mqtt5share6accept* .text._ZN9hvac2mqtt5share7clients* .text._ZN9hvac2mqtt5share7service*)
    /* Simulators. */
    *(.text._ZN9hvac2mqtt3sim* .text._ZN9hvac2mqtt7vendors*3sim[0-9]* .text._ZN*_?LT?hvac2mqtt*..sim..*)
    /* Editing the config, spreadsheets and passwords. */
    *(.text._ZN9hvac2mqtt5setup5draft* .text._ZN9hvac2mqtt5setup5sheet* .text._ZN9hvac2mqtt5setup5lists*)
    *(.text._ZN9hvac2mqtt5setup5units* .text._ZN9hvac2mqtt5setup5buses* .text._ZN9hvac2mqtt7history6export*)
    *(.text._ZN9hvac2mqtt5setup6routes5Setup6change* .text._ZN9hvac2mqtt5setup8scanning7Scanner3run*)
    *(.text._ZN9toml_edit* .text._ZN11encoding_rs* .text._ZN3csv* .text._ZN8csv_core*)
    *(.text._ZN6argon2* .text._ZN6blake2*)
    /* Driver files, which a site uses all of or not at all. */
    *(.text._ZN9hvac2mqtt11driver_file* .text._ZN*_?LT?hvac2mqtt..driver_file..*)
  }
} INSERT AFTER .text;

/* The tables of ciphers and of text encodings. */
SECTIONS {
  .rodata.rare : {
    *libring-*:*(.rodata .rodata.*)
    *(.rodata._ZN11encoding_rs* .rodata._ZN4ring* .rodata._ZN6rustls*)
  }
} INSERT AFTER .rodata;
