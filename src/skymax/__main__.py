from skymax.cli.main import main

raise SystemExit(main())
