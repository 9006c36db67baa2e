from cvsap_ryu.cli.main import main

main()
