module gocamera

go 1.19
